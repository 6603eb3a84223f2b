"""What the Airflow DAGs and the spark-submit jobs call. Importing it loads neither Spark nor numba."""
