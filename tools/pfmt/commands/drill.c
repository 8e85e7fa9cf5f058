#include "command.h"

#include <inttypes.h>

#define DEFAULT_FLIP_RATE 1e-4

static const option edit_options[] = {
    [PFMT_EDIT_ZEROS] = OPTION_HOLE,    [PFMT_EDIT_JUNK] = OPTION_JUNK,
    [PFMT_EDIT_STALE] = OPTION_STALE,   [PFMT_EDIT_REMOVE] = OPTION_REMOVE,
    [PFMT_EDIT_REPEAT] = OPTION_REPEAT, [PFMT_EDIT_INSERT] = OPTION_INSERT,
};
#define EDIT_KIND_COUNT (PFMT_EDIT_INSERT + 1)

static pfmt_status place_first_edit(session *run, pfmt_edit *edits, size_t count, uint64_t size)
{
    pfmt_edit *edit = edits;
    while (edit < edits + count && edit->offset != PFMT_RANDOM_OFFSET)
        edit++;
    if (edit == edits + count)
        return session_option(run, OPTION_AT)
                   ? usage_error(&run->error, "--at needs --hole, or another RANGE without an @")
                   : PFMT_OK;
    /* Stale bytes are those that a download had before it was resumed. */
    edit->offset = edit->kind == PFMT_EDIT_STALE || edit->size > size ? 0 : (size - edit->size) / 2;
    return option_size(&edit->offset, &run->line, OPTION_AT, size, &run->error);
}

static pfmt_status read_edits(session *run, pfmt_edit *edits, size_t *count, uint64_t size)
{
    for (pfmt_edit_kind kind = 0; kind < EDIT_KIND_COUNT; kind++) {
        const option_values *ranges = &run->line.lists[edit_options[kind]];
        for (size_t index = 0; index < ranges->count; index++) {
            pfmt_edit *edit = &edits[(*count)++];
            *edit = (pfmt_edit){kind, PFMT_RANDOM_OFFSET};
            TRY(option_range(&edit->size, &edit->offset, ranges->items[index], edit_options[kind],
                             size, &run->error));
        }
    }
    return place_first_edit(run, edits, *count, size);
}

static pfmt_status read_options(session *run, pfmt_drill_options *options, pfmt_edit *edits)
{
    const command_line *line = &run->line;
    const uint64_t size = pfmt_reader_model(run->reader)->size;
    TRY(option_integer(&options->seed, line, OPTION_SEED, 0, UINT64_MAX, &run->error));
    TRY(option_real(&options->flip_rate, line, OPTION_FLIPS, &run->error));
    TRY(option_integer(&options->aimed_flips, line, OPTION_AIMED, 1, UINT16_MAX, &run->error));
    TRY(option_size(&options->cut_size, line, OPTION_CUT, size, &run->error));
    TRY(read_edits(run, edits, &options->edit_count, size));
    options->edits = edits;
    options->other_version = line->values[OPTION_OLD];
    if (!line->values[OPTION_STALE] != !options->other_version)
        return usage_error(&run->error, "--stale and --old need each other");
    if (!line->values[OPTION_FLIPS] && !line->values[OPTION_AIMED] && !line->values[OPTION_CUT] &&
        options->edit_count == 0)
        options->flip_rate = DEFAULT_FLIP_RATE;
    return PFMT_OK;
}

static pfmt_status drill(session *run)
{
    const char *path = run->line.operands[0], *output = session_option(run, OPTION_OUTPUT);
    pfmt_drill_options options = {sizeof options,
                                  .force = session_option(run, OPTION_FORCE) != NULL};
    pfmt_edit edits[EDIT_KIND_COUNT * PFMT_MAX_COPIES];
    uint64_t changed;
    TRY(session_inspect(run, path, NULL));
    TRY(read_options(run, &options, edits));
    TRY(pfmt_drill(run->reader, output, &options, &changed, &run->error));
    if (changed == 0)
        session_warn(run, "this damage changed nothing, so the copy is as good as its source");
    session_say(run, "wrote %s, a copy of %s with %" PRIu64 " byte%s changed, added or removed",
                output, path, changed, text_plural(changed));
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:I}", "file", text_json(path), "output", text_json(output),
                            "changed_bytes", (json_int_t)changed));
    return PFMT_OK;
}

const command drill_command = {
    .name = "drill",
    .synopsis = "FILE -o OUT",
    .summary = "write a damaged copy, to rehearse a pipeline",
    .details = "Writes a damaged copy of FILE. The kinds of damage combine; with none named, it\n"
               "flips one bit in 10,000. A SIZE is like 4096, 10MiB, or 8% of the file. A RANGE\n"
               "is SIZE or SIZE@OFFSET, and its option can be repeated. Without an offset, the\n"
               "first lies in the middle, or at the start for --stale, and --seed places the rest.",
    .examples = "  pfmt drill model.pdm -o damaged.pdm\n"
                "  pfmt drill model.pdm -o damaged.pdm --junk 4%@0 --flips 1e-4\n"
                "  pfmt drill model.pdm -o damaged.pdm --hole 2% --insert 100 --remove 1MiB\n"
                "  pfmt drill v2.pdm -o resumed.pdm --stale 1% --old v1.pdm\n"
                "  pfmt drill model.pdm -o lost.pdm --cut 50%",
    .options = OPTION(OUTPUT) | OPTION(FORCE) | OPTION(FLIPS) | OPTION(AIMED) | OPTION(HOLE) |
               OPTION(JUNK) | OPTION(STALE) | OPTION(REMOVE) | OPTION(REPEAT) | OPTION(INSERT) |
               OPTION(AT) | OPTION(CUT) | OPTION(OLD) | OPTION(SEED),
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = drill,
};
