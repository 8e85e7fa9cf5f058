# pfmt must be on the PATH. It reads the index or the commits, so it takes no file names.
- id: pfmt-check
  name: pfmt check
  description: Stops unsigned, tampered, stale and unsafe models before a commit.
  entry: pfmt check --staged
  language: system
  pass_filenames: false
  always_run: true
  stages: [pre-commit, pre-merge-commit]
  minimum_pre_commit_version: "3.2.0"
- id: pfmt-check-push
  name: pfmt check
  description: The same, for the commits of a push.
  entry: pfmt hook run pre-push
  language: system
  pass_filenames: false
  always_run: true
  stages: [pre-push]
  minimum_pre_commit_version: "3.2.0"
