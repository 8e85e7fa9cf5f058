#include "command.h"

#include <inttypes.h>

#define DEFAULT_FLIP_RATE 1e-4

static pfmt_status read_options(session *run, pfmt_drill_options *options, uint64_t size)
{
    const command_line *line = &run->line;
    TRY(option_integer(&options->seed, line, OPTION_SEED, 0, UINT64_MAX, &run->error));
    TRY(option_real(&options->flip_rate, line, OPTION_FLIPS, &run->error));
    TRY(option_integer(&options->aimed_flips, line, OPTION_AIMED, 1, UINT16_MAX, &run->error));
    TRY(option_size(&options->cut_size, line, OPTION_CUT, size, &run->error));
    TRY(option_size(&options->hole_size, line, OPTION_HOLE, size, &run->error));
    if (options->hole_size && options->hole_size < size)
        options->hole_offset = (size - options->hole_size) / 2;
    TRY(option_size(&options->hole_offset, line, OPTION_AT, size, &run->error));
    if (line->values[OPTION_AT] && !line->values[OPTION_HOLE])
        return usage_error(&run->error, "--at needs --hole");
    if (!line->values[OPTION_FLIPS] && !line->values[OPTION_AIMED] && !line->values[OPTION_HOLE] &&
        !line->values[OPTION_CUT])
        options->flip_rate = DEFAULT_FLIP_RATE;
    return PFMT_OK;
}

static pfmt_status drill(session *run)
{
    const char *path = run->line.operands[0], *output = session_option(run, OPTION_OUTPUT);
    pfmt_drill_options options = {sizeof options,
                                  .force = session_option(run, OPTION_FORCE) != NULL};
    uint64_t changed;
    TRY(session_inspect(run, path, NULL));
    TRY(read_options(run, &options, pfmt_reader_model(run->reader)->size));
    TRY(pfmt_drill(run->reader, output, &options, &changed, &run->error));
    if (changed == 0)
        session_warn(run, "this damage changed nothing, so the copy is as good as its source");
    session_say(run, "wrote %s, a copy of %s with %" PRIu64 " byte%s changed or cut off", output,
                path, changed, text_plural(changed));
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
               "flips one bit in 10,000. A SIZE is like 4096, 10MiB, or 8% of the file.",
    .examples = "  pfmt drill model.pdm -o damaged.pdm\n"
                "  pfmt drill model.pdm -o damaged.pdm --hole 8% --at 0\n"
                "  pfmt drill model.pdm -o lost.pdm --cut 50%",
    .options = OPTION(OUTPUT) | OPTION(FORCE) | OPTION(FLIPS) | OPTION(AIMED) | OPTION(HOLE) |
               OPTION(AT) | OPTION(CUT) | OPTION(SEED),
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = drill,
};
