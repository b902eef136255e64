"""The feeder in each snapshot and hour, today and with projects."""
