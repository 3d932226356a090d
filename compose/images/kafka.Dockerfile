# One Kafka node. All that it needs from its base image is java, the jars in /opt/kafka/libs, and a data folder.
ARG KAFKA_IMAGE=apache/kafka:4.1.1

FROM ${KAFKA_IMAGE}
COPY server.properties /etc/bdrflow/
ENV CLASSPATH=/opt/kafka/libs/*
ENV JAVA_TOOL_OPTIONS="-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1"
USER appuser
# The cluster's id is fixed, since a second start must match what the first wrote to the volume.
CMD [ -e /var/lib/kafka/data/meta.properties ] || \
      java kafka.tools.StorageTool format --config /etc/bdrflow/server.properties --cluster-id YmRyZmxvdy1jb21wb3NlZA; \
    exec java kafka.Kafka /etc/bdrflow/server.properties
