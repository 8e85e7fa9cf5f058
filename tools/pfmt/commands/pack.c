#include "command.h"
#include "writing.h"

static pfmt_status pack(session *run)
{
    pfmt_write_options options;
    const char *source;
    TRY(writing_prepare(run, &options, &source));
    TRY(pfmt_pack(source, session_option(run, OPTION_OUTPUT), run->key, &options, &run->runtime,
                  &run->error));
    return writing_report(run, session_option(run, OPTION_OUTPUT));
}

const command pack_command = {
    .name = "pack",
    .synopsis = "SOURCE -o OUT.pdm",
    .summary = "compress and sign any file or folder, and add parity",
    .details =
        "Compresses a file or a folder without loss, signs it, and adds parity that\n"
        "repairs damage. `pfmt unpack` gives it back byte for byte.\n"
        "A lower --rate repairs more, and takes more room. A .pdm as SOURCE is repacked.\n"
        "SOURCE can be a reference, such as hf://ORG/NAME, which is then signed as its origin.\n"
        "\n"
        "Nothing is signed if a file is broken or dangerous, holds a secret, or is a link\n"
        "out of the folder. The folders of version control and caches are left out.",
    .examples = "  pfmt pack model.safetensors -o model.pdm\n"
                "  pfmt pack my-model/ -o model.pdm --key release --rate 0.75\n"
                "  pfmt pack checkpoint-500/ -o model.pdm --exclude '*.pt' --allow nan\n"
                "  pfmt pack hf://openai-community/gpt2 -o gpt2.pdm",
    .options = WRITER_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = pack,
};
