apiVersion: apps/v1
kind: Deployment
metadata: {name: every}
spec:
  template:
    metadata: {labels: {tier: service}}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables that are named for each Service.
      enableServiceLinks: false
      securityContext:
        {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: service
          image: seamwatch
          env: [{name: SEAMWATCH_SETTINGS, value: /etc/seamwatch/settings/seamwatch.toml}]
          ports: [{name: main, containerPort: 7600}, {name: metrics, containerPort: 9600}]
          # The first start compiles the kernels.
          startupProbe: {tcpSocket: {port: main}, periodSeconds: 5, failureThreshold: 120}
          livenessProbe: {httpGet: {port: metrics, path: /metrics}, timeoutSeconds: 10, failureThreshold: 6}
          readinessProbe: {httpGet: {port: metrics, path: /ready}, periodSeconds: 5, timeoutSeconds: 5}
          securityContext:
            {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: settings, mountPath: /etc/seamwatch/settings, readOnly: true}
            - {name: tls, mountPath: /etc/seamwatch/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            - {name: memory, mountPath: /dev/shm}
      volumes:
        - {name: settings, configMap: {name: settings}}
        - {name: scratch, emptyDir: {}}
        - {name: memory, emptyDir: {medium: Memory}}
