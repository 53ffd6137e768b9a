# Needs Kubernetes 1.30 or later. Set the image in both places and the JWT settings, then:
#
#   kubectl create secret generic myelin --from-literal=DATABASE_URL=... --from-literal=ADMIN_TOKEN=...
#   kubectl delete job myelin-migrate --ignore-not-found
#   kubectl apply -f deploy/kubernetes.yaml -l app.kubernetes.io/component=migration
#   kubectl wait --for=condition=complete --timeout=10m job/myelin-migrate
#   kubectl apply -f deploy/kubernetes.yaml
#
# For each later release, repeat all but the first line.
apiVersion: v1
kind: ConfigMap
metadata:
  name: myelin
  labels:
    app.kubernetes.io/name: myelin
    # Applied with the job, which reads it too.
    app.kubernetes.io/component: migration
data:
  MIGRATE_ON_START: 'false'
  SHUTDOWN_TIMEOUT_MS: '15000'
  JWT_JWKS_URL: https://auth.example.com/.well-known/jwks.json
  JWT_ISSUER: https://auth.example.com/
  JWT_AUDIENCE: myelin
  # OTEL_EXPORTER_OTLP_ENDPOINT: http://otel-collector:4318
---
apiVersion: batch/v1
kind: Job
metadata:
  name: myelin-migrate
  labels:
    app.kubernetes.io/name: myelin
    app.kubernetes.io/component: migration
spec:
  backoffLimit: 3
  template:
    metadata:
      labels:
        app.kubernetes.io/name: myelin
        app.kubernetes.io/component: migration
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: migrate
          image: myelin:0.1.0
          args: [migrate]
          envFrom:
            - configMapRef: { name: myelin }
            - secretRef: { name: myelin }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: myelin
  labels:
    app.kubernetes.io/name: myelin
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      app.kubernetes.io/name: myelin
      app.kubernetes.io/component: service
  template:
    metadata:
      labels:
        app.kubernetes.io/name: myelin
        app.kubernetes.io/component: service
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '3001'
        prometheus.io/path: /metrics
    spec:
      # Longer than the preStop pause and SHUTDOWN_TIMEOUT_MS together.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # Or a Service named "admin" would set ADMIN_PORT.
      enableServiceLinks: false
      containers:
        - name: service
          image: myelin:0.1.0
          envFrom:
            - configMapRef: { name: myelin }
            - secretRef: { name: myelin }
          ports:
            - { name: http, containerPort: 3000 }
            - { name: admin, containerPort: 3001 }
          startupProbe:
            httpGet: { path: /health/live, port: admin }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /health/live, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /health/ready, port: admin }
            periodSeconds: 5
            timeoutSeconds: 4
            failureThreshold: 2
          lifecycle:
            # Requests keep arriving for a moment after a pod is told to stop.
            preStop:
              sleep: { seconds: 5 }
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
---
# The public API only. For the console: kubectl port-forward deployment/myelin 3001
apiVersion: v1
kind: Service
metadata:
  name: myelin
  labels:
    app.kubernetes.io/name: myelin
spec:
  selector:
    app.kubernetes.io/name: myelin
    app.kubernetes.io/component: service
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: myelin
  labels:
    app.kubernetes.io/name: myelin
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: myelin
      app.kubernetes.io/component: service
