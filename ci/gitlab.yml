# Include this, and set PFMT_GIT_URL and PFMT_GIT_REF to a copy of pfmt that you trust.
# PFMT_PACKAGE, the URL of a wheel or a .deb, spares each job the build.
# Setting PFMT_SOURCE, and PFMT_SECRET_KEY as a protected variable, adds a release on each tag.
# PFMT_APPROVE=true adds a manual job that approves it in PFMT_REGISTRY. Protect the environment
# "pfmt-approval", and give PFMT_APPROVER_KEY that scope, so that no other job has the key.

# Without these rules, a merge request's pipeline would hold our job alone, and only that pipeline
# gates the merge. With them it holds your plain jobs too. A `workflow` of your own replaces them.
workflow:
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH != $CI_DEFAULT_BRANCH && $CI_OPEN_MERGE_REQUESTS
      when: never
    - when: always

.pfmt:
  image: debian:12
  variables:
    GIT_LFS_SKIP_SMUDGE: "1" # the check downloads only what it reads
  before_script:
    - apt-get update -qq && apt-get install -qq --no-install-recommends ca-certificates curl git git-lfs make
    - git init --quiet /opt/pfmt
    - git -C /opt/pfmt fetch --quiet --depth 1 "${PFMT_GIT_URL:?}" "${PFMT_GIT_REF:?}"
    - git -C /opt/pfmt checkout --quiet FETCH_HEAD
    - git config --global --add safe.directory "$CI_PROJECT_DIR"
  artifacts:
    when: always
    paths:
      - pfmt-reports/
    reports:
      junit: pfmt-reports/pfmt.xml

pfmt-check:
  extends: .pfmt
  stage: test
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - /opt/pfmt/ci/pfmt-ci check

pfmt-release:
  extends: .pfmt
  stage: deploy
  rules:
    - if: $CI_COMMIT_TAG && $PFMT_SOURCE
  script:
    - git lfs install --local && GIT_LFS_SKIP_SMUDGE=0 git lfs pull
    - /opt/pfmt/ci/pfmt-ci release

pfmt-approve:
  extends: .pfmt
  stage: deploy
  needs: [pfmt-release]
  environment: pfmt-approval
  rules:
    - if: $CI_COMMIT_TAG && $PFMT_SOURCE && $PFMT_APPROVE == "true"
      when: manual
  script:
    - /opt/pfmt/ci/pfmt-ci approve
