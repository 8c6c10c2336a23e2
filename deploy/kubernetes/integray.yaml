# An autoscaling KubeRay cluster, with the service beside its head. It needs Kubernetes 1.29, the KubeRay operator, and:
#   kubectl create secret generic integray \
#     --from-literal=token=... --from-literal=ray-token=... --from-literal=database-url=postgresql://...
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: integray
spec:
  rayVersion: 2.61.0
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 120
    env: &ray
      - &mode {name: RAY_AUTH_MODE, value: token}
      - &token {name: RAY_AUTH_TOKEN, valueFrom: {secretKeyRef: {name: integray, key: ray-token}}}
  headGroupSpec:
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        enableServiceLinks: false # a Service named integray would otherwise set INTEGRAY_PORT
        shareProcessNamespace: true # the service's driver finds its node by looking for the raylet's process
        restartPolicy: Never # autoscaler v2 forces this, and KubeRay replaces the pod when its head dies
        securityContext: {runAsNonRoot: true, fsGroup: 10001}
        containers:
          - name: ray-head
            image: &image integray:0.2.0
            env: *ray
            resources: &small
              requests: {cpu: "1", memory: 2Gi}
              limits: {memory: 2Gi}
            volumeMounts: &sockets
              - {name: ray-logs, mountPath: /tmp/ray}
        initContainers:
          # A sidecar is restarted whatever the pod's policy. The head starts after it, so no probe may wait for Ray.
          - name: service
            restartPolicy: Always
            image: *image
            command: [integray, serve]
            env:
              - *mode
              - *token
              - {name: INTEGRAY_RAY_ADDRESS, value: "127.0.0.1:6379"}
              - {name: INTEGRAY_GPUS, value: "4"} # as many as the group gpus may have, since it shrinks to none
              - {name: INTEGRAY_TOKEN, valueFrom: {secretKeyRef: {name: integray, key: token}}}
              - {name: INTEGRAY_DATABASE_URL, valueFrom: {secretKeyRef: {name: integray, key: database-url}}}
            ports:
              - {name: api, containerPort: 8000}
            startupProbe:
              httpGet: {path: /healthz, port: api}
              periodSeconds: 5
              failureThreshold: 60
              timeoutSeconds: 5
            livenessProbe:
              httpGet: {path: /healthz, port: api}
              timeoutSeconds: 5
            resources: *small
            volumeMounts: *sockets
        volumes:
          - {name: ray-logs, emptyDir: {}}
  workerGroupSpecs:
    - groupName: workers
      replicas: 1
      minReplicas: 1
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
          enableServiceLinks: false
          restartPolicy: Never # or a node that the autoscaler drains comes back, and the cluster never shrinks
          securityContext: {runAsNonRoot: true}
          containers:
            - name: ray-worker
              image: *image
              env: *ray
              resources:
                limits: {cpu: "4", memory: 4Gi}
    # Its image: docker build -f deploy/Dockerfile --build-arg EXTRAS=postgres,gpu -t integray:0.2.0-gpu .
    - groupName: gpus
      replicas: 0
      minReplicas: 0
      maxReplicas: 4
      rayStartParams: {num-cpus: "0"} # or jobs for CPUs would start these nodes, and keep them
      template:
        spec:
          enableServiceLinks: false
          restartPolicy: Never
          securityContext: {runAsNonRoot: true}
          tolerations:
            - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
          containers:
            - name: ray-worker
              image: integray:0.2.0-gpu
              env: *ray
              resources:
                limits: {cpu: "2", memory: 8Gi, nvidia.com/gpu: "1"}
---
apiVersion: v1
kind: Service
metadata:
  name: integray-api
spec:
  selector:
    ray.io/cluster: integray
    ray.io/node-type: head
  ports:
    - {name: api, port: 8000, targetPort: 8000}
