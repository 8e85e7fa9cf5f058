# A workflow for a repository of models. Put your copy of pfmt, at a commit, for OWNER/pfmt and REF.
name: models
on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]
permissions:
  contents: read
jobs:
  check:
    if: github.ref_type != 'tag'
    runs-on: ubuntu-latest
    permissions:
      contents: read
      # Only the upload to code scanning needs these two.
      actions: read
      security-events: write
    steps:
      - uses: actions/checkout@v5
      - uses: OWNER/pfmt/ci@REF
        with:
          whole-sarif: ${{ vars.PFMT_CODE_SCANNING }}
      # A private repository must pay for code scanning. To use it, set that variable to true.
      - uses: github/codeql-action/upload-sarif@v4
        if: ${{ !cancelled() && vars.PFMT_CODE_SCANNING == 'true' }}
        with:
          sarif_file: pfmt-reports/pfmt.sarif
  release:
    if: github.ref_type == 'tag'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
        with:
          lfs: true
      - uses: OWNER/pfmt/ci@REF
        with:
          command: release
          source: training/resnet50.safetensors
          harden-options: --arch resnet # or `method: pack`
          release: ${{ github.run_number }}
          labels: |
            commit=${{ github.sha }}
          eval-data: validation
          min-accuracy: "0.75"
          secret-key: ${{ secrets.PFMT_SECRET_KEY }}
          registry: registry.example/team/resnet50
          registry-user: robot
          registry-password: ${{ secrets.REGISTRY_TOKEN }}
  # For a policy with approvals. Give this environment required reviewers, and the key as its secret.
  approve:
    needs: release
    if: vars.PFMT_APPROVE == 'true'
    environment: pfmt-approval
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: OWNER/pfmt/ci@REF
        with:
          command: approve
          approver-key: ${{ secrets.PFMT_APPROVER_KEY }}
          registry: registry.example/team/resnet50
          registry-user: robot
          registry-password: ${{ secrets.REGISTRY_TOKEN }}
