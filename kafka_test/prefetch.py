"""Fetches the Java programs that the tests run, so that this can happen during the build."""

from .apicurio import ARTIFACT
from .maven import jars, unpacked

if __name__ == "__main__":
    jars("kafka")
    jars("debezium")
    unpacked("apicurio", ARTIFACT)
