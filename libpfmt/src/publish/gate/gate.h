/*
 * The one gate before a source is signed. It audits each file's structure before the writer starts,
 * screens the weights as the writer reads them, and at the end shows that no file has changed.
 */
#ifndef PFMT_PUBLISH_GATE_GATE_H
#define PFMT_PUBLISH_GATE_GATE_H

#include "core/base/name_set.h"
#include "core/base/sha256.h"
#include "model/formats/base/values.h"
#include "model/source/exclusions.h"
#include "model/source/tree.h"
#include "publish/gate/verdicts.h"

#include <pfmt/writer.h>

typedef struct pfmt_gate pfmt_gate;

/* The name under which the gate knows the archive or the .pdm that holds the other files. */
#define PFMT_GATE_CONTAINER ""

/* The gate borrows the job and what the options point to. */
PFMT_MUST_CHECK pfmt_status pfmt_gate_new(pfmt_gate **out, const char *source,
                                          const pfmt_write_options *options, pfmt_job *job,
                                          pfmt_error *error);
void pfmt_gate_free(pfmt_gate *gate);

/* What the source's tree must be read with. */
pfmt_exclusions *pfmt_gate_exclusions(pfmt_gate *gate);

/* Says what the tree has left out. The tree must outlive the writing. */
void pfmt_gate_set_tree(pfmt_gate *gate, const pfmt_tree *tree);

/* Adds a file, unless its name is known already. The entry's strings are borrowed. */
PFMT_MUST_CHECK pfmt_status pfmt_gate_add_file(pfmt_gate *gate, const pfmt_tree_entry *file,
                                               pfmt_file_use use, pfmt_error *error);

/*
 * Adds tensors that are taken out of the file `name`, which was added before. Those that lie in a
 * file which `held` holds open are screened when that file goes by. `held` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_gate_add_tensors(pfmt_gate *gate, const char *name,
                                                  const pfmt_value_list *list,
                                                  const pfmt_tree *held, pfmt_error *error);

/* The names of files that are signed without being added, as a hardened model's weights are. */
pfmt_name_set *pfmt_gate_unlisted(pfmt_gate *gate);

/* Audits the files, apart from their weights, and then does as pfmt_gate_check. */
PFMT_MUST_CHECK pfmt_status pfmt_gate_examine(pfmt_gate *gate, pfmt_error *error);

/* Shows the gate a range of a file, on any thread. A pass shows each byte of a file once. */
void pfmt_gate_see(pfmt_gate *gate, const char *name, pfmt_extent range, const uint8_t *bytes);

/* Tells the gate a file's digest, on any thread, so that it need not hash the file again. */
void pfmt_gate_see_digest(pfmt_gate *gate, const char *name, const pfmt_digest *digest);

/*
 * Judges the weights of the files that a pass has shown. If any file is refused by now, it reads
 * the other weights too, and fails naming every such file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_gate_check(pfmt_gate *gate, pfmt_error *error);

/* Refuses an encoded manifest that holds a secret. */
PFMT_MUST_CHECK pfmt_status pfmt_gate_search_manifest(pfmt_gate *gate, pfmt_bytes text,
                                                      pfmt_error *error);

/* Lists the ids of the rules that are allowed, and then NULL. */
void pfmt_gate_list_allowed(const char *rules[static PFMT_RULE_COUNT + 1], const pfmt_gate *gate);

/* The last word, once every byte was read. Only if it succeeds may the file be signed. */
PFMT_MUST_CHECK pfmt_status pfmt_gate_pass(pfmt_gate *gate, pfmt_error *error);

#endif
