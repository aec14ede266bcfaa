apiVersion: v1
kind: Namespace
metadata:
  name: seamwatch
  labels: {pod-security.kubernetes.io/enforce: restricted}
