"""Forecasts traffic and supply from the aggregates.

spark-submit jobs/forecast.py SITE [--date D] [--run ID]
"""

from mediasched.orchestration.job import main

if __name__ == "__main__":
    main("forecast")
