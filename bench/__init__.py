"""`make bench`: times kadb_fdw and its competitors on real Apache Kafka."""
