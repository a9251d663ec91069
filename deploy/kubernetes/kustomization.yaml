# Three nodes on a Redis that you provide. Edit iwf.yaml and the image, create the
# two secrets (docs/install.md), then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - services.yaml
images:
  - name: tetra-iwf
    newName: registry.example.org/tetra-iwf
    newTag: 1.0.0
# The map's name follows its content, so a new configuration is a rolling restart.
configMapGenerator:
  - name: iwf
    files: [iwf.yaml]
