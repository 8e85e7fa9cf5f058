/* Checks the texts of an exported program that PyTorch evaluates, or pastes into Python source. */
#ifndef PFMT_MODEL_FORMATS_PYTORCH_PT2_CODE_H
#define PFMT_MODEL_FORMATS_PYTORCH_PT2_CODE_H

#include "model/formats/auditor.h"

/* `document` is a program's graph, or the config of its weights. */
PFMT_MUST_CHECK pfmt_status pfmt_pt2_check_document(const pfmt_auditor *auditor, json_t *document);

/* `member` is what torch.save wrote. `spill` takes what has to be decompressed. */
PFMT_MUST_CHECK pfmt_status pfmt_pt2_check_sample_inputs(const pfmt_auditor *auditor,
                                                         const pfmt_member *member,
                                                         pfmt_spill *spill);

#endif
