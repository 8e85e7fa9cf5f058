/*
 * Pickles inside other formats. Whatever bytes a loader unpickles are judged as a member of their
 * file, under the limits on nesting and expansion that archives have.
 */
#ifndef PFMT_REVIEW_AUDIT_INNER_PICKLES_H
#define PFMT_REVIEW_AUDIT_INNER_PICKLES_H

#include "model/formats/pickle/pickle_calls.h"
#include "review/audit/subject.h"

/*
 * Judges bytes that a loader may give to pickle.loads, torch.load or numpy.load. Their `path` is
 * the member's name. Bytes that import nothing are no finding, and no numbers are judged.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_inner_pickle(const pfmt_subject *outer,
                                                      const pfmt_input *bytes);

/* Judges the tensors that a layer unpickles when it is given its state dict. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_tensor_pickles(const pfmt_subject *subject,
                                                        const pfmt_value_list *list);

/* Judges the bytes and the files that the subject, a pickle, passes on to another unpickler. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_called_pickles(const pfmt_subject *subject,
                                                        const pfmt_pickle_calls *calls);

/*
 * Whether the subject is the content of a side file such as "model.pkl_01.npy.z", in which joblib
 * before 0.10 kept an array's raw bytes. If so, this notes that its values are not checked.
 */
bool pfmt_take_joblib_data(const pfmt_subject *subject);

#endif
