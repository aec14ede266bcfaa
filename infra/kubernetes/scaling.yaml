apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: analyzer}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: analyzer}
  minReplicas: 2
  maxReplicas: 6
  metrics: [{type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 60}}}]
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: pruner}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: pruner}
  minReplicas: 2
  maxReplicas: 4
  metrics: [{type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 60}}}]
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: optimizer}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: optimizer}
  minReplicas: 2
  maxReplicas: 6
  metrics: [{type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 60}}}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: topology}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: topology}}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: analyzer}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: analyzer}}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: pruner}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: pruner}}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: optimizer}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: optimizer}}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: coordinator}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: coordinator}}}
