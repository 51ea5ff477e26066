# Two instances that share the partitions, and keep their checkpoints in Kafka. See docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tailwatch
data:
  tailwatch.toml: |
    bootstrap = "kafka:9092"
    calendar = "XNYS"
    state_topic = "tailwatch.state"
    workers = 2  # The default counts the node's cores, not the pod's.
---
# A StatefulSet for its names: a subscriber connects to every instance, as each publishes only its own symbols.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tailwatch
spec:
  serviceName: tailwatch
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: tailwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tailwatch}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add TAILWATCH_* variables.
      terminationGracePeriodSeconds: 60  # For the last checkpoint.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # numba reads a cache only where it could also write, and the image's files are read-only here.
        - name: kernels
          image: &image tailwatch:0.1.0
          command: [cp, -R, /var/cache/tailwatch, /scratch/]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /scratch}
      containers:
        - name: tailwatch
          image: *image
          args: [run, --config, /etc/tailwatch/tailwatch.toml]
          env:
            - {name: NUMBA_CACHE_DIR, value: /scratch/tailwatch}
            - {name: TMPDIR, value: /scratch}
            - name: TAILWATCH_HTTP_TOKEN
              valueFrom:
                secretKeyRef: {name: tailwatch, key: http-token}
          ports:
            - {name: http, containerPort: 9464}
            - {name: zeromq, containerPort: 5556}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          # Not /healthz: a restart mends no broker, and the monitor rebuilds a stuck consumer by itself.
          livenessProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 20
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext: *confined
          volumeMounts:
            - {name: settings, mountPath: /etc/tailwatch, readOnly: true}
            - {name: scratch, mountPath: /scratch}
      volumes:
        - name: settings
          configMap: {name: tailwatch}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: tailwatch
  labels: {app.kubernetes.io/name: tailwatch}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # An instance that is catching up must still be scraped.
  selector: {app.kubernetes.io/name: tailwatch}
  ports:
    - {name: http, port: 9464, targetPort: http}
    - {name: zeromq, port: 5556, targetPort: zeromq}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tailwatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tailwatch}
