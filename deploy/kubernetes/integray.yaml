# An autoscaling KubeRay cluster, with the service beside its head. It needs the KubeRay operator, and:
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
          # No probe waits for a worker, since workers reach the head only while this pod is ready.
          - name: service
            image: *image
            command: [integray, serve]
            env:
              - *mode
              - *token
              - {name: INTEGRAY_RAY_ADDRESS, value: "127.0.0.1:6379"}
              - {name: INTEGRAY_TOKEN, valueFrom: {secretKeyRef: {name: integray, key: token}}}
              - {name: INTEGRAY_DATABASE_URL, valueFrom: {secretKeyRef: {name: integray, key: database-url}}}
            ports:
              - {name: api, containerPort: 8000}
            startupProbe:
              httpGet: {path: "/readyz?workers=0", port: api}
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
    - {name: api, port: 8000, targetPort: api}
