# Airflow, Postgres, a Spark master with two workers, Redis and the service, on one machine. See docs/deployment.md.
# There are no default passwords: `sh docker/make-env.sh SITES` writes random ones to docker/.env.
name: mediasched

# Only `migrate` builds the image: several builds of one tag run at once, and can fail on each other.
x-image: &image
  image: mediasched:local
  pull_policy: never
  restart: unless-stopped

x-airflow: &airflow
  <<: *image
  environment:
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run docker/make-env.sh}
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run docker/make-env.sh}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run docker/make-env.sh}
    AIRFLOW__CORE__LOAD_EXAMPLES: "false"
    AIRFLOW__CORE__PARALLELISM: "4"
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?run docker/make-env.sh}@postgres:5432/airflow
    # The API server makes a random password for `admin` on its first start, and prints it.
    AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS: admin:admin
    # The sites' `serving.redis` names this variable, so that no site.toml holds the password.
    REDIS_URL: &redis-url redis://:${REDIS_PASSWORD:?run docker/make-env.sh}@redis:6379/0
  volumes:
    - ${SITES:?run docker/make-env.sh}:/sites
    - airflow:/opt/airflow
  depends_on:
    migrate:
      condition: service_completed_successfully

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run docker/make-env.sh}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, airflow]
      interval: 5s
      retries: 12

  redis:
    image: redis:7.4
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --requirepass, "${REDIS_PASSWORD:?run docker/make-env.sh}"]
    ports:
      - 127.0.0.1:6379:6379
    volumes:
      - redis:/data

  migrate:
    <<: *airflow
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        USER_ID: ${USER_ID:?run docker/make-env.sh}
    pull_policy: build
    restart: "no"
    command: [airflow, db, migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api-server:
    <<: *airflow
    command: [airflow, api-server, --port, "8080"]
    ports:
      - 127.0.0.1:8080:8080

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]

  scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    depends_on:  # it runs the tasks
      migrate:
        condition: service_completed_successfully
      api-server:
        condition: service_started
      redis:
        condition: service_started
      spark-master:
        condition: service_started

  spark-master:
    <<: *image
    command: [spark-class, org.apache.spark.deploy.master.Master, --host, spark-master, --port, "7077", --webui-port, "8081"]
    environment:
      SPARK_MASTER_OPTS: -Dspark.master.rest.enabled=false
    ports:
      - 127.0.0.1:8081:8081

  spark-worker:
    <<: *image
    command: [spark-class, org.apache.spark.deploy.worker.Worker, --cores, "2", --memory, 4g, "spark://spark-master:7077"]
    deploy:
      replicas: 2
    volumes:
      - ${SITES:?run docker/make-env.sh}:/sites:ro
    depends_on:
      - spark-master

  # It starts with `--profile serve`, once the site has a plan. Without its variables the rest still starts, so they are
  # not required here: the command itself refuses to listen without a key.
  serve:
    <<: *image
    profiles: [serve]
    command: [mediasched, serve, "/sites/${SITE:-}", --host, 0.0.0.0, --workers, "2", --log, "/sites/${SITE:-}/served"]
    environment:
      MEDIASCHED_BOOK_KEY: ${BOOK_KEY:-}
      MEDIASCHED_PAGE_KEY: ${PAGE_KEY:-}
      MEDIASCHED_REDIS: *redis-url
      MEDIASCHED_TOKEN_SECRET: ${TOKEN_SECRET:-}
      REDIS_URL: *redis-url
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - ${SITES:?run docker/make-env.sh}:/sites
      - airflow:/opt/airflow  # for the compiled kernels
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/health')"]
      start_period: 2m
    depends_on:
      - redis

volumes:
  airflow:
  postgres:
  redis:
