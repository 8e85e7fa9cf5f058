/* Decides where the chunks of a payload begin. These functions set only the content's offsets. */
#ifndef PFMT_PUBLISH_WRITER_CHUNK_PLAN_H
#define PFMT_PUBLISH_WRITER_CHUNK_PLAN_H

#include "core/base/memory.h"
#include "core/container/contents.h"
#include "core/container/layout.h"
#include "model/formats/base/arrays.h"

/*
 * Plans a compressed payload. A stored file has chunks of its own, which include the zeros after
 * it, so its compressed bytes depend on that file alone. Sorts `arrays`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_plan(pfmt_chunk_index *index, const pfmt_contents *contents,
                                             pfmt_array_list *arrays, pfmt_error *error);

/* Takes the chunks that hold content in `layout`, whether that is compressed or not. */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_plan_like(pfmt_chunk_index *index,
                                                  const pfmt_layout *layout, pfmt_error *error);

#endif
