"""A MuJoCo WidowX in a toy sink, its tasks, and a scripted operator."""
