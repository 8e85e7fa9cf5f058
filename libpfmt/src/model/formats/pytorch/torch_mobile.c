/*
 * PyTorch Mobile's FlatBuffer, which torch.jit.load takes under any name. It is recognised so that
 * it is never taken for a harmless file.
 *
 * Where a file can name code, another file or a pickle, in torch.jit.load and the lite interpreter:
 * - its bytecode's operators, its classes' __setstate__ and its TorchScript source: not read, so
 *   the file is not checked.
 */
#include "model/formats/table.h"

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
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
    .audit = audit,
};
