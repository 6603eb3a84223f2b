# One image for Airflow and Spark, so that the driver and the executors run the same versions.
FROM python:3.11-slim-bookworm

# The owner of the mounted sites, whose warehouses the tasks write.
ARG USER_ID=1000

# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-17-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/mediasched
COPY pyproject.toml constraints.txt README.md ./
COPY dags dags
COPY jobs jobs
COPY mediasched mediasched
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt ".[airflow,delta,iceberg,postgres]" \
    && rm -r mediasched \
    && useradd --create-home --non-unique --uid "$USER_ID" mediasched \
    && install --directory --owner mediasched /opt/airflow /opt/airflow/logs

ENV AIRFLOW_HOME=/opt/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/mediasched/dags \
    MEDIASCHED_SITES=/sites \
    NUMBA_CACHE_DIR=/opt/airflow/kernels \
    SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark \
    SPARK_WORKER_DIR=/tmp/spark-work
USER $USER_ID
ENTRYPOINT ["tini", "--"]
CMD ["mediasched", "--help"]
