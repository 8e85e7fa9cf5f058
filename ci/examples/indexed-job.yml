# Verifies the models in a bucket, or in a mounted folder,
# in eight pods. Afterwards, `pfmt report /reports/shard-*.json` gives the verdict.
apiVersion: batch/v1
kind: Job
metadata:
  name: pfmt-verify
spec:
  completionMode: Indexed
  completions: 8
  parallelism: 8
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: pfmt
          image: registry.example/team/pfmt # any image that has pfmt
          envFrom:
            - secretRef: {name: pfmt-aws} # AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION
          env:
            - {name: STORE, value: "s3://models/released/"}
            - {name: POLICY, value: /policy/pfmt-policy.json}
            - {name: REPORTS, value: /reports}
          command:
            - sh
            - -c
            # Only an I/O error, which is exit code 2, is worth another try.
            - >-
              pfmt verify "$STORE" --policy "$POLICY" --shard "$JOB_COMPLETION_INDEX/8" --json
              >"$REPORTS/shard-$JOB_COMPLETION_INDEX.json"; [ $? != 2 ]
          volumeMounts:
            - {name: policy, mountPath: /policy, readOnly: true}
            - {name: reports, mountPath: /reports}
      volumes:
        - {name: policy, configMap: {name: pfmt-policy}}
        - {name: reports, persistentVolumeClaim: {claimName: pfmt-reports}}
