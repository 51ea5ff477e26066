# An exchange's trades and quotes into Kafka. See docs/feeds.md. Its monitor needs calendar = "24/7".
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailwatch-feed
spec:
  # Two at once would send every quote twice. The next one fetches the trades that it has missed.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: tailwatch-feed}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tailwatch-feed}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add TAILWATCH_* variables.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: feed
          image: tailwatch:0.1.0
          args: [feed, coinbase, BTC-USD, ETH-USD, --bootstrap, "kafka:9092"]
          env:
            - {name: NUMBA_CACHE_DIR, value: /scratch/tailwatch}
            - {name: TMPDIR, value: /scratch}
            - name: TAILWATCH_HTTP_TOKEN
              valueFrom:
                secretKeyRef: {name: tailwatch, key: http-token}
          ports:
            - {name: http, containerPort: 9465}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          # Not /healthz: a restart mends no exchange, and would spend its allowance of connections.
          livenessProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /scratch}
      volumes:
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: tailwatch-feed
  labels: {app.kubernetes.io/name: tailwatch-feed}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # A feed that is cut off must still be scraped.
  selector: {app.kubernetes.io/name: tailwatch-feed}
  ports:
    - {name: http, port: 9465, targetPort: http}
