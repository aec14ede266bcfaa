# What each service has of its own; service-patch.yaml adds what they share.
# The gRPC Services are headless, so that callers see every replica and balance among them.
apiVersion: apps/v1
kind: Deployment
metadata: {name: topology}
spec:
  replicas: 2
  selector: {matchLabels: {app: topology}}
  template:
    metadata: {labels: {app: topology}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, topology]
          envFrom: [{secretRef: {name: store}}]
          resources: {requests: {cpu: "1"}, limits: {memory: 2Gi}}
      volumes: [{name: tls, secret: {secretName: topology-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: topology}
spec: {clusterIP: None, selector: {app: topology}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: analyzer}
spec:
  selector: {matchLabels: {app: analyzer}}
  template:
    metadata: {labels: {app: analyzer}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, analyzer]
          resources: {requests: {cpu: "1"}, limits: {memory: 2Gi}}
      volumes: [{name: tls, secret: {secretName: analyzer-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: analyzer}
spec: {clusterIP: None, selector: {app: analyzer}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: pruner}
spec:
  selector: {matchLabels: {app: pruner}}
  template:
    metadata: {labels: {app: pruner}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, pruner]
          envFrom: [{secretRef: {name: ray}}]
          resources: {requests: {cpu: "1"}, limits: {memory: 4Gi}}
      volumes: [{name: tls, secret: {secretName: pruner-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: pruner}
spec: {clusterIP: None, selector: {app: pruner}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: optimizer}
spec:
  selector: {matchLabels: {app: optimizer}}
  template:
    metadata: {labels: {app: optimizer}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, optimizer]
          resources: {requests: {cpu: "2"}, limits: {memory: 4Gi}}
      volumes: [{name: tls, secret: {secretName: optimizer-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: optimizer}
spec: {clusterIP: None, selector: {app: optimizer}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: detector}
spec:
  replicas: 1
  # Two would both report what they saw.
  strategy: {type: Recreate}
  selector: {matchLabels: {app: detector}}
  template:
    metadata: {labels: {app: detector}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, detector]
          resources: {requests: {cpu: "500m"}, limits: {memory: 1Gi}}
      volumes: [{name: tls, secret: {secretName: detector-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: detector}
spec: {clusterIP: None, selector: {app: detector}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: estimator}
spec:
  replicas: 1
  # Two would each have a part of the readings.
  strategy: {type: Recreate}
  selector: {matchLabels: {app: estimator}}
  template:
    metadata: {labels: {app: estimator}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, estimator]
          resources: {requests: {cpu: "1"}, limits: {memory: 4Gi}}
      volumes: [{name: tls, secret: {secretName: estimator-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: estimator}
spec: {clusterIP: None, selector: {app: estimator}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: coordinator}
spec:
  replicas: 2
  selector: {matchLabels: {app: coordinator}}
  template:
    metadata: {labels: {app: coordinator}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, coordinator]
          envFrom: [{secretRef: {name: store}}]
          resources: {requests: {cpu: "1"}, limits: {memory: 2Gi}}
      volumes: [{name: tls, secret: {secretName: coordinator-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: coordinator}
spec: {clusterIP: None, selector: {app: coordinator}, ports: [{name: grpc, port: 7600}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: console}
spec:
  replicas: 2
  selector: {matchLabels: {app: console}}
  template:
    metadata: {labels: {app: console}}
    spec:
      containers:
        - name: service
          command: [seamwatch, serve, console]
          envFrom: [{secretRef: {name: login}}]
          volumeMounts: [{name: https, mountPath: /etc/seamwatch/https, readOnly: true}]
          resources: {requests: {cpu: "1"}, limits: {memory: 2Gi}}
      volumes:
        - {name: tls, secret: {secretName: console-tls}}
        - {name: https, secret: {secretName: https}}
---
apiVersion: v1
kind: Service
metadata: {name: console}
spec: {selector: {app: console}, ports: [{name: https, port: 443, targetPort: 7600}]}
