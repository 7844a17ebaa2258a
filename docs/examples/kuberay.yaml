apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: cstl-outputs
spec:
  accessModes: [ReadWriteOnce]  # only the head writes
  resources:
    requests: {storage: 20Gi}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: cstl
  namespace: default
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token}
  enableInTreeAutoscaling: true
  autoscalerOptions: {idleTimeoutSeconds: 60}
  headGroupSpec:
    rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}  # the head is kept for the driver
    template:
      spec:
        securityContext: {fsGroup: 100}  # so that the image's user may write to the volume
        containers:
          - name: ray
            image: &image cstl:local
            resources:
              limits: {cpu: "2", memory: 8Gi}
            volumeMounts: [{name: outputs, mountPath: /outputs}]
        volumes:
          - name: outputs
            persistentVolumeClaim: {claimName: cstl-outputs}
  workerGroupSpecs:
    - groupName: cpu
      minReplicas: 0
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: ray
              image: *image
              resources:
                limits: {cpu: "8", memory: 16Gi}
    - groupName: gpu
      minReplicas: 0
      maxReplicas: 2
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: ray
              image: *image
              resources:
                limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
