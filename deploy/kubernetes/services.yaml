# For the LMS. Any node takes any request.
apiVersion: v1
kind: Service
metadata:
  name: iwf-sip
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/name: iwf}
  ports:
    - {name: sips, port: 5061, targetPort: sips}
---
# For the console, Prometheus, the command line and link connectors.
apiVersion: v1
kind: Service
metadata:
  name: iwf
spec:
  selector: {app.kubernetes.io/name: iwf}
  ports:
    - {name: https, port: 8080, targetPort: https}
    - {name: grpc, port: 50051, targetPort: grpc}
