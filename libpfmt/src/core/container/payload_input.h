/* The payload of an intact file as a byte source, which unlike a reader serves many threads. */
#ifndef PFMT_CORE_CONTAINER_PAYLOAD_INPUT_H
#define PFMT_CORE_CONTAINER_PAYLOAD_INPUT_H

#include "core/container/reader.h"

/*
 * The reader must have verified the file and found every data chunk intact, and must outlive the
 * input. Compressed chunks are hashed again before they are expanded, and the last few are cached.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_input_open(pfmt_input *input, const pfmt_reader *reader,
                                                    pfmt_error *error);

#endif
