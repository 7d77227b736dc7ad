# A Ray cluster under the KubeRay operator, and the API in front of it. See docs/cluster.md.
# Build the image with --build-arg EXTRAS=arrow,hdf5,ray,s3, push it, and put its name and your bucket below. Then:
#   kubectl create secret generic nearenough --from-literal=RAY_AUTH_TOKEN=$(openssl rand -hex 32) \
#       --from-literal=NEARENOUGH_API_KEY=... --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -f docker/kuberay.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: nearenough
data:
  NEARENOUGH_DATA: s3://your-bucket/nearenough
  NEARENOUGH_S3_REGION: us-east-1
  NEARENOUGH_CACHE: /data/cache
  NEARENOUGH_REPLICAS: "2"
  NEARENOUGH_THREADS: "8" # a worker's cores; in the API, how many searches are under way at once
  HOME: /tmp
  RAY_AUTH_MODE: token
  RAY_USAGE_STATS_ENABLED: "0"
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: nearenough
spec:
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # so that it gets no shard
      include-dashboard: "false"
      object-store-memory: "268435456"
    template:
      metadata:
        labels: &labels
          nearenough/cluster: nearenough
      spec:
        automountServiceAccountToken: false
        containers:
          - name: ray
            image: &image registry.example/nearenough:0.2.0
            # The operator runs this before `ray start`. The file keeps Ray from asking the clouds' metadata services.
            command: ["echo '{}' > /tmp/ray_bootstrap_config.yaml"]
            envFrom: &variables
              - configMapRef: {name: nearenough}
              - secretRef: {name: nearenough}
            env: &token # the operator's init container is given `env`, but not always `envFrom`
              - {name: HOME, value: /tmp}
              - {name: RAY_AUTH_MODE, value: token}
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: nearenough, key: RAY_AUTH_TOKEN}
            ports:
              - {name: gcs-server, containerPort: 6379}
            resources:
              requests: {cpu: "1", memory: 2Gi}
              limits: {memory: 2Gi}
            # The operator's own probes need Ray's dashboard, which the image leaves out.
            readinessProbe: &head-probe
              tcpSocket: {port: 6379}
              failureThreshold: 12
            livenessProbe: *head-probe
  workerGroupSpecs:
    - groupName: shards
      replicas: 4
      minReplicas: 4
      maxReplicas: 4
      rayStartParams:
        node-manager-port: "6380"
        object-store-memory: "268435456"
      template:
        metadata:
          labels: *labels
        spec:
          automountServiceAccountToken: false
          topologySpreadConstraints: # replicas are on different workers, so keep those on different machines
            - maxSkew: 1
              topologyKey: kubernetes.io/hostname
              whenUnsatisfiable: ScheduleAnyway
              labelSelector:
                matchLabels: {ray.io/cluster: nearenough, ray.io/node-type: worker}
          containers:
            - name: ray
              image: *image
              envFrom: *variables
              env: *token
              resources:
                requests: {cpu: "8", memory: 32Gi}
                limits: {cpu: "8", memory: 32Gi}
              volumeMounts:
                - {name: cache, mountPath: /data}
              readinessProbe: &worker-probe
                tcpSocket: {port: 6380}
                failureThreshold: 12
              livenessProbe: *worker-probe
          volumes:
            - {name: cache, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearenough-api
spec:
  replicas: 1 # there is one writer
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: nearenough-api}
  template:
    metadata:
      labels: {app: nearenough-api, nearenough/cluster: nearenough}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # Kubernetes would otherwise set variables that begin with NEARENOUGH_
      containers:
        - name: api
          image: registry.example/nearenough:0.2.0
          command: [sh, -ec]
          args: # Ray wants a node beside each program that uses it
            - >-
              ray start --address=nearenough-head-svc:6379 --num-cpus=0 --object-store-memory=268435456;
              exec nearenough serve --ray nearenough-head-svc:6379
          envFrom:
            - configMapRef: {name: nearenough}
            - secretRef: {name: nearenough}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
          volumeMounts:
            - {name: cache, mountPath: /data}
            - {name: shared-memory, mountPath: /dev/shm}
          startupProbe: # it listens once the workers have fetched their shards
            httpGet: {path: /healthz, port: http}
            failureThreshold: 360
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: shared-memory, emptyDir: {medium: Memory}}
---
apiVersion: v1
kind: Service
metadata:
  name: nearenough-api
spec:
  selector: {app: nearenough-api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# Ray's ports are open to these pods alone, and the API's port to all.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearenough
spec:
  podSelector:
    matchLabels: {nearenough/cluster: nearenough}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {nearenough/cluster: nearenough}
    - ports:
        - port: http
