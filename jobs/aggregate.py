"""Turns new and changed log files into the daily aggregates, visit rates included.

spark-submit jobs/aggregate.py SITE [--date D] [--run ID]
"""

from mediasched.orchestration.job import main

if __name__ == "__main__":
    main("aggregate")
