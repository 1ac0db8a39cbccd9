# One run on a cluster of its own, which Dask's operator makes and then removes.
# It needs the Secret aaa-tls, the ConfigMap aaa-job and the claim aaa-data: see docs/deployment.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: aaa-fit
spec:
  job:
    spec:
      restartPolicy: Never  # a restart could not tell exit code 1 from 2 and 3
      activeDeadlineSeconds: 72000
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fit
          image: &image aaa-batch:0.2.0
          # The operator's DASK_SCHEDULER_ADDRESS says tcp://, so the address is written out.
          command: [aaa-node, fit, "aaa-fit-scheduler:8786", --config, /etc/aaa/job.toml]
          envFrom: &object-store
            - secretRef: {name: aaa-object-store, optional: true}
          resources: &resources
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - &mount-tls {name: tls, mountPath: /etc/aaa-tls, readOnly: true}
            - &mount-tmp {name: tmp, mountPath: /tmp}
            - &mount-cache {name: cache, mountPath: /cache}
            - &mount-data {name: data, mountPath: /data}
            - {name: job, mountPath: /etc/aaa, readOnly: true}
          env:
            - &tls-dir {name: AAA_TLS_DIR, value: /etc/aaa-tls}
      volumes:
        - &tls {name: tls, secret: {secretName: aaa-tls, defaultMode: 288}}  # 0440
        - &tmp {name: tmp, emptyDir: {}}
        - &cache {name: cache, emptyDir: {}}
        - &data {name: data, persistentVolumeClaim: {claimName: aaa-data}}
        - {name: job, configMap: {name: aaa-job}}
  cluster:
    spec:
      scheduler:
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: aaa-fit
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: scheduler
              image: *image
              command: [aaa-node, scheduler, "$(POD_IP):8786"]
              env:
                - *tls-dir
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              ports:
                - {name: tcp-comm, protocol: TCP, containerPort: 8786}
              resources: *resources
              securityContext: *container-security
              volumeMounts: [*mount-tls, *mount-tmp]
          volumes: [*tls, *tmp]
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: worker
              image: *image
              # Left alone, Dask divides the pod's memory by the node's cores.
              command: [aaa-node, worker, "aaa-fit-scheduler:8786", --memory-limit, 1800MiB]
              env: [*tls-dir]
              envFrom: *object-store
              resources: *resources
              securityContext: *container-security
              volumeMounts: [*mount-tls, *mount-tmp, *mount-cache, *mount-data]
          volumes: [*tls, *tmp, *cache, *data]
