#include "core/base/counted_input.h"

static pfmt_status read_and_count(const pfmt_input *view, pfmt_extent extent, void *bytes,
                                  pfmt_error *error)
{
    const pfmt_counted_input *self = view->context;
    PFMT_TRY(pfmt_input_read(self->input, extent, bytes, error));
    return pfmt_job_advance(self->job, extent.size, error);
}

const pfmt_input *pfmt_counted_input_init(pfmt_counted_input *counted, const pfmt_input *input,
                                          pfmt_job *job)
{
    static const pfmt_input_kind kind = {read_and_count};
    *counted = (pfmt_counted_input){pfmt_input_of_kind(&kind, counted, input->size, input->path),
                                    input, job};
    return &counted->view;
}
