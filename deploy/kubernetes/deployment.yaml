apiVersion: apps/v1
kind: Deployment
metadata:
  name: iwf
spec:
  replicas: 3
  # A new node has taken its share of the partitions before an old one leaves.
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: iwf}
  template:
    metadata:
      labels: {app.kubernetes.io/name: iwf}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # 5 s for the services to stop sending, and 25 s to drain.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: iwf}
      containers:
        - name: iwf
          image: tetra-iwf
          ports:
            - {name: sips, containerPort: 5061}
            - {name: https, containerPort: 8080}
            - {name: grpc, containerPort: 50051}
          # A node answers once it has loaded the store.
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            preStop:
              sleep: {seconds: 5}
          # No CPU limit: throttling would delay emergencies and lease renewals.
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/iwf, readOnly: true}
            - {name: secrets, mountPath: /run/iwf/secrets, readOnly: true}
            - {name: tls, mountPath: /run/iwf/tls, readOnly: true}
            - {name: journal, mountPath: /var/lib/iwf}
      volumes:
        # The journal of emergencies outlives a killed container, but not its pod.
        - name: journal
          emptyDir: {sizeLimit: 128Mi}
        - name: config
          configMap: {name: iwf}
        - name: secrets
          secret: {secretName: iwf-secrets, defaultMode: 0440}
        - name: tls
          secret: {secretName: iwf-tls, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: iwf
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: iwf}
