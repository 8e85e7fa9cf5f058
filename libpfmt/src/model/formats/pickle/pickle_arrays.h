/*
 * Finds NumPy's arrays in a pickle of any size. joblib writes each array's bytes between the
 * opcodes, so its files can be scanned to their end only by following what the opcodes build.
 */
#ifndef PFMT_MODEL_FORMATS_PICKLE_PICKLE_ARRAYS_H
#define PFMT_MODEL_FORMATS_PICKLE_PICKLE_ARRAYS_H

#include "model/formats/base/checkpoint.h"
#include "model/formats/pickle/pickle_calls.h"

/*
 * Whether a scan met an array or a call that must be followed; and whether it met one of joblib's
 * arrays, at which it had to stop.
 */
bool pfmt_pickle_needs_following(const pfmt_pickle_scan *scan);
bool pfmt_pickle_is_joblib(const pfmt_pickle_scan *scan);

/*
 * Scans as pfmt_pickle_scan_one does, but as joblib would read the pickle. Adds the arrays that
 * are named like weights to the checkpoint, and follows the calls of pickle_calls.h.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pickle_scan_arrays(pfmt_pickle_scan *scan,
                                                    pfmt_pickle_calls *calls,
                                                    pfmt_checkpoint *checkpoint,
                                                    pfmt_stream *stream, uint64_t *offset,
                                                    pfmt_job *job, pfmt_error *error);

#endif
