# A threshold is the lag for each replica. Without a topic, KEDA adds up all that the group reads.
# None goes to zero, since each also answers calls, and none past 12, the partitions of a topic.
# With PVSCOPE_KAFKA_PREFIX, put it before each group and topic here.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: ingest
spec:
  scaleTargetRef: {name: ingest}
  minReplicaCount: 2
  maxReplicaCount: 6
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-ingest
        topic: telemetry.json
        lagThreshold: "100000"
    - type: cpu
      metricType: Utilization
      metadata: {value: "80"}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: el-classifier
spec:
  scaleTargetRef: {name: el-classifier}
  minReplicaCount: 1
  maxReplicaCount: 12
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-el-classifier
        topic: el.captured
        lagThreshold: "30"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: ir-hotspot
spec:
  scaleTargetRef: {name: ir-hotspot}
  minReplicaCount: 1
  maxReplicaCount: 12
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-ir-hotspot
        topic: ir.captured
        lagThreshold: "60"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: thermal-estimator
spec:
  scaleTargetRef: {name: thermal-estimator}
  minReplicaCount: 1
  maxReplicaCount: 4
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-thermal-estimator
        topic: telemetry.received
        lagThreshold: "50"
        # A site keeps to one partition, so more replicas than busy sites would idle.
        limitToPartitionsWithLag: "true"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: power-estimator
spec:
  scaleTargetRef: {name: power-estimator}
  minReplicaCount: 1
  maxReplicaCount: 6
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-power-estimator
        lagThreshold: "200"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: stereo-codec
spec:
  scaleTargetRef: {name: stereo-codec}
  minReplicaCount: 1
  maxReplicaCount: 12
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-stereo-codec
        topic: stereo.captured
        lagThreshold: "10"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: reporter
spec:
  scaleTargetRef: {name: reporter}
  minReplicaCount: 2
  maxReplicaCount: 4
  triggers:
    - type: kafka
      metadata:
        consumerGroup: pvscope-reporter
        lagThreshold: "1000"
