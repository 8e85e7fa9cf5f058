# A nightly audit of a model store in four jobs, on runners that have pfmt and mount the store.
name: store
on:
  schedule:
    - cron: "0 3 * * *"
jobs:
  shard:
    runs-on: self-hosted
    strategy:
      matrix:
        index: [1, 2, 3, 4]
    steps:
      # The merge gives the verdict, and notices a report that is empty or missing.
      - run: pfmt audit "$STORE" --shard "$INDEX/4" --json >"shard-$INDEX.json" || true
        env:
          STORE: /models
          INDEX: ${{ matrix.index }}
      - uses: actions/upload-artifact@v4
        with:
          name: shard-${{ matrix.index }}
          path: shard-${{ matrix.index }}.json
  merge:
    needs: shard
    if: ${{ !cancelled() }}
    runs-on: self-hosted
    steps:
      - run: rm -f shard-*.json
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: pfmt report shard-*.json --markdown "$GITHUB_STEP_SUMMARY"
