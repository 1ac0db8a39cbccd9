# Each night, submit the DaskJob kept in the ConfigMap aaa-job and wait for it. See docs/deployment.md.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: aaa-nightly
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 79200
      backoffLimit: 2
      podFailurePolicy:
        rules:
          # A repeat cures neither a wrong call or a store in use (2) nor rows without a fit (3).
          - action: FailJob
            onExitCodes: {operator: In, values: [2, 3]}
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
      template:
        spec:
          restartPolicy: Never
          serviceAccountName: aaa-nightly
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: launch
              image: aaa-batch:0.2.0
              # Add --accept-incomplete to count exit code 3 as success.
              command: [python, /opt/aaa/deploy/launch.py, /etc/aaa/daskjob.yaml]
              resources:
                requests: {cpu: 10m, memory: 64Mi}
                limits: {memory: 128Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: job, mountPath: /etc/aaa, readOnly: true}
          volumes:
            - {name: job, configMap: {name: aaa-job}}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: aaa-nightly
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: aaa-nightly
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskjobs]
    verbs: [create, get, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: aaa-nightly
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: aaa-nightly}
subjects:
  - {kind: ServiceAccount, name: aaa-nightly}
