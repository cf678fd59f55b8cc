document.querySelector("form").onsubmit = async (event) => {
  event.preventDefault();
  const body = document.getElementById("code").value;
  const response = await fetch("/pair", { method: "POST", body });
  if (response.ok) location.replace("/");
  else document.getElementById("answer").textContent = (await response.json()).message;
};
