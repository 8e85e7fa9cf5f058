name: pfmt
description: Check the models in a pull request or a push; sign and publish one; or approve it.
inputs:
  command:
    description: check, release or approve
    default: check
  package:
    description: A wheel or a .deb of pfmt, as a path or an https URL. Without it, pfmt is built once and cached.
  base:
    description: What to compare with, where the event does not say
  policy:
    description: A policy file, in place of pfmt-policy.json
  shard:
    description: I/N, to check a share of the files
  reports:
    description: The folder for pfmt.json, pfmt.sarif, pfmt.xml, pfmt.md and pfmt.html
    default: pfmt-reports
  whole-sarif:
    description: true, if you upload pfmt.sarif. On the default branch it then covers every model.
  model:
    description: The .pdm to evaluate, for a release to write, or without a registry to approve
  eval-data:
    description: Labelled images
  min-accuracy:
    description: Fail below this accuracy on them, such as 0.9
  source:
    description: The checkpoint to release
  method:
    description: harden, or pack to store the files as they are
    default: harden
  harden-options:
    description: Such as --arch resnet
  pack-options:
    description: Such as --name detector
  release:
    description: A whole number that rises with each release
  labels:
    description: KEY=VALUE, one on each line
  expires:
    description: The model stops loading after this, such as 90d
  approver-key:
    description: The approver's key file, from a secret
  approver-passphrase:
    description: Its passphrase, if it has one
  attest-options:
    description: Such as --type evaluation --predicate scores.json
  secret-key:
    description: The signing key's file, from a secret
  passphrase:
    description: Its passphrase, if it has one
  registry:
    description: Where to publish or approve, without the tag, such as registry.example/team/model
  registry-user:
    description: The user there
  registry-password:
    description: That user's password or token
runs:
  using: composite
  steps:
    - id: build
      shell: sh
      run: '"$GITHUB_ACTION_PATH/pfmt-install" cache >>"$GITHUB_OUTPUT"'
      env:
        PFMT_PACKAGE: ${{ inputs.package }}
    - id: restore
      if: steps.build.outputs.key != ''
      uses: actions/cache/restore@v5
      with:
        key: ${{ steps.build.outputs.key }}
        path: ${{ steps.build.outputs.folder }}
    - id: install
      shell: sh
      run: |
        program=${PFMT:-$("$GITHUB_ACTION_PATH/pfmt-install" program)}
        echo "program=$program" >>"$GITHUB_OUTPUT"
      env:
        PFMT_PACKAGE: ${{ inputs.package }}
    # The build is saved before the check, because a job that fails would not save it afterwards.
    - if: steps.build.outputs.key != '' && steps.restore.outputs.cache-hit != 'true'
      uses: actions/cache/save@v5
      with:
        key: ${{ steps.build.outputs.key }}
        path: ${{ steps.build.outputs.folder }}
    # Inputs reach the script as variables, so that none is ever read as shell code.
    - shell: sh
      run: '"$GITHUB_ACTION_PATH/pfmt-ci" "$PFMT_COMMAND"'
      env:
        PFMT: ${{ steps.install.outputs.program }}
        PFMT_WHOLE_SARIF: ${{ inputs.whole-sarif }}
        PFMT_COMMAND: ${{ inputs.command }}
        PFMT_BASE: ${{ inputs.base }}
        PFMT_DEFAULT_BRANCH: ${{ github.event.repository.default_branch }}
        PFMT_POLICY: ${{ inputs.policy }}
        PFMT_SHARD: ${{ inputs.shard }}
        PFMT_REPORTS: ${{ inputs.reports }}
        PFMT_MODEL: ${{ inputs.model }}
        PFMT_EVAL_DATA: ${{ inputs.eval-data }}
        PFMT_MIN_ACCURACY: ${{ inputs.min-accuracy }}
        PFMT_SOURCE: ${{ inputs.source }}
        PFMT_HARDEN_OPTIONS: ${{ inputs.harden-options }}
        PFMT_METHOD: ${{ inputs.method }}
        PFMT_PACK_OPTIONS: ${{ inputs.pack-options }}
        PFMT_RELEASE: ${{ inputs.release }}
        PFMT_LABELS: ${{ inputs.labels }}
        PFMT_EXPIRES: ${{ inputs.expires }}
        PFMT_APPROVER_KEY: ${{ inputs.approver-key }}
        PFMT_APPROVER_PASSPHRASE: ${{ inputs.approver-passphrase }}
        PFMT_ATTEST_OPTIONS: ${{ inputs.attest-options }}
        PFMT_SECRET_KEY: ${{ inputs.secret-key }}
        PFMT_PASSPHRASE: ${{ inputs.passphrase }}
        PFMT_REGISTRY: ${{ inputs.registry }}
        PFMT_REGISTRY_USER: ${{ inputs.registry-user }}
        PFMT_REGISTRY_PASSWORD: ${{ inputs.registry-password }}
