#include "command.h"
#include "images.h"
#include "writing.h"

#include <string.h>

static pfmt_status read_bits(session *run, int *bits)
{
    static const struct {
        const char *text;
        int bits;
    } choices[] = {{"6", 6}, {"8", 8}, {"16", 16}, {"keep", PFMT_BITS_KEEP}};
    const char *text = session_option(run, OPTION_BITS);
    for (size_t index = 0; text && index < sizeof choices / sizeof *choices; index++)
        if (strcmp(text, choices[index].text) == 0)
            *bits = choices[index].bits;
    if (text && *bits == 0)
        return usage_error(&run->error, "--bits takes 6, 8, 16 or keep, not \"%s\"", text);
    return PFMT_OK;
}

static pfmt_status harden(session *run)
{
    pfmt_write_options write;
    image_settings images;
    pfmt_harden_options options = {
        .struct_size = sizeof options,
        .write = &write,
        .architecture = session_option(run, OPTION_ARCH),
        .deployment = session_option(run, OPTION_DEPLOYMENT),
        .per_tensor = session_option(run, OPTION_PER_TENSOR) != NULL,
        .no_kcr = session_option(run, OPTION_NO_KCR) != NULL,
        .weights = session_option(run, OPTION_WEIGHTS),
        .state_dict = session_option(run, OPTION_STATE_DICT),
        .variant = session_option(run, OPTION_VARIANT),
        .scale = session_option(run, OPTION_SCALE) != NULL,
        .move_hidden = session_option(run, OPTION_MOVE_HIDDEN) != NULL,
    };
    TRY(read_bits(run, &options.bits));
    TRY(option_integer(&options.heads, &run->line, OPTION_HEADS, 1, 65536, &run->error));
    TRY(images_read_options(run, &options.images, &images));
    const char *source;
    TRY(writing_prepare(run, &write, &source));
    TRY(pfmt_harden(source, session_option(run, OPTION_OUTPUT), run->key, &options, &run->runtime,
                    &run->error));
    return writing_report(run, session_option(run, OPTION_OUTPUT));
}

const command harden_command = {
    .name = "harden",
    .synopsis = "SOURCE -o OUT.pdm [--arch NAME | --no-kcr]",
    .summary = "quantize a model, shuffle its channels by your key, and pack it",
    .details =
        "Quantizes a model to 8 bits, and shuffles its channels in an order that follows\n"
        "from your key, so that a leaked copy can be traced. That step is called KCR, and\n"
        "does not change what the model computes. The result is compressed, signed and\n"
        "given parity, as by `pfmt pack`, which loses nothing.\n"
        "\n"
        "SOURCE is a model's folder, an archive of one, or a file of safetensors, PyTorch,\n"
        "ONNX or NumPy. Nothing in it is executed. Every network of a pipeline is hardened;\n"
        "adapters and other modules are carried unchanged. KCR takes the architecture from\n"
        "config.json or the ONNX graph, and otherwise relies on --arch being right.",
    .examples = "  pfmt harden gpt2/ -o model.pdm\n"
                "  pfmt harden mobilenet.onnx --bits keep --deployment eu-1 -o eu.pdm\n"
                "  pfmt harden resnet50.pth --arch resnet -o model.pdm\n"
                "  pfmt harden vit_b_16.pth --arch vit --heads 12 -o model.pdm\n"
                "  pfmt harden other.tar.gz --no-kcr -o model.pdm",
    .options = WRITER_OPTIONS | OPTION(ARCH) | OPTION(NO_KCR) | OPTION(BITS) | OPTION(PER_TENSOR) |
               OPTION(DEPLOYMENT) | OPTION(HEADS) | OPTION(MOVE_HIDDEN) | OPTION(SCALE) |
               CHOICE_OPTIONS | IMAGE_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = harden,
};
