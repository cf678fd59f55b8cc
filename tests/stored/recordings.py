"""More recordings, made from the stored one."""

from pathlib import Path

from mcap.reader import make_reader

from iwr_core.data.recording.bag import read_about
from iwr_core.data.recording.recorder import Recording, Topic

STORED = Path(__file__).parent / "version-1"


def record(folder, simulated, share=1.0):
    """The stored demo, or its first part, as that arm's recorder would write it."""
    demo = STORED / "demos/corn/000.mcap"
    about = read_about(demo) | {"simulated": simulated}
    about["rig"]["name"] = "sim" if simulated else "bench"
    recording = Recording(folder, about)
    with demo.open("rb") as file:
        messages = list(make_reader(file).iter_messages(log_time_order=False))
    for schema, channel, message in messages[: round(share * len(messages))]:
        topic = Topic(channel.topic, schema.name, schema.data)
        recording.add(topic, message.publish_time, message.data)
    return recording.finish()
