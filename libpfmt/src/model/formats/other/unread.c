/*
 * Models that pfmt names and does not read: Core ML's compiled folders, whose layout Apple does not
 * publish, PaddlePaddle's inference files, and PyTorch Mobile's. Most are known only by their
 * names.
 *
 * Where a file can name code, another file or a pickle: not read, so each is not checked. Core ML
 * can have custom layers, and Paddle has operators that load and save files, and call Python.
 */
#include "core/base/placeholder.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/table.h"

static pfmt_status detect_compiled_coreml(bool *matches, const pfmt_candidate *file,
                                          pfmt_error *error)
{
    (void)error;
    *matches = file->input->size > 0 &&
               (PFMT_NAME_IS(file->input->path, "coremldata.bin", "model.mil", "model.espresso.net",
                             "model.espresso.weights") ||
                (!file->text.is_text && strstr(file->input->path, ".mlmodelc/weights/")));
    return PFMT_OK;
}

static pfmt_status audit_compiled_coreml(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    PFMT_TRY(pfmt_refuse_placeholder(auditor->input, auditor->error));
    return pfmt_fail_hint(auditor->error, PFMT_ERR_UNSUPPORTED,
                          "audit the .mlpackage or .mlmodel that it was compiled from",
                          "it belongs to a compiled Core ML model, which pfmt does not read");
}

const pfmt_format pfmt_format_compiled_coreml = {
    .name = "coreml",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_compiled_coreml,
    .audit = audit_compiled_coreml,
};

/* A program is a protocol buffer or, from Paddle 3 on, JSON. Parameters start with a version of 0.
 */
static pfmt_status detect_paddle(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    char start[64] = "";
    PFMT_TRY(pfmt_input_read_padded(file->input, (pfmt_extent){0, sizeof start - 1}, start, error));
    *matches =
        file->text.is_text
            ? file->text.first == '{' && strstr(start, "\"base_code\"") && strstr(start, "\"pir\"")
            : (start[0] == '\n' && PFMT_NAME_IS(file->input->path, "*.pdmodel", "__model__")) ||
                  (start[0] == '\0' &&
                   PFMT_NAME_IS(file->input->path, "*.pdiparams", "__params__"));
    return PFMT_OK;
}

static pfmt_status audit_paddle(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    return pfmt_fail_hint(auditor->error, PFMT_ERR_UNSUPPORTED,
                          "ask its publisher for the model as ONNX, and audit that",
                          "it belongs to a PaddlePaddle inference model, which pfmt does not read");
}

const pfmt_format pfmt_format_paddle = {
    .name = "other",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_paddle,
    .audit = audit_paddle,
};

/*
 * PyTorch Mobile's FlatBuffer, which torch.jit.load takes under any name. It is recognised so that
 * it is never taken for a harmless file.
 *
 * Where a file can name code, another file or a pickle, in torch.jit.load and the lite interpreter:
 * - its bytecode's operators, its classes' __setstate__ and its TorchScript source: not read, so
 *   the file is not checked.
 */
static pfmt_status audit_torch_mobile(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    return pfmt_fail_hint(auditor->error, PFMT_ERR_UNSUPPORTED,
                          "ask for the same model saved without `_use_flatbuffer`, which is a zip",
                          "it is PyTorch Mobile's FlatBuffer, whose bytecode pfmt does not read");
}

const pfmt_format pfmt_format_torch_mobile = {
    .name = "pytorch",
    .content = PFMT_HOLDS_TENSORS,
    .identifiers = "PTMF ",
    .audit = audit_torch_mobile,
};
