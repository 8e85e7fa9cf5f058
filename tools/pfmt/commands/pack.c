#include "command.h"
#include "writing.h"

static pfmt_status pack(session *run)
{
    pfmt_write_options options;
    TRY(writing_prepare(run, &options));
    TRY(pfmt_pack(run->line.operands[0], session_option(run, OPTION_OUTPUT), run->key, &options,
                  &run->runtime, &run->error));
    return writing_report(run);
}

const command pack_command = {
    .name = "pack",
    .synopsis = "SOURCE -o OUT.pdm",
    .summary = "compress and sign any file or folder, and add parity",
    .details = "Compresses a file or a folder without loss, signs it, and adds parity that\n"
               "repairs damage. `pfmt unpack` gives it back byte for byte.\n"
               "Symbolic links are followed. A lower --rate repairs more, and takes more room.",
    .examples = "  pfmt pack model.safetensors -o model.pdm\n"
                "  pfmt pack my-model/ -o model.pdm --key release --rate 0.75",
    .options = WRITER_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = pack,
};
