/* The header (spec, "Header"). Each end of the file has seven copies. */
#ifndef PFMT_CORE_CONTAINER_HEADER_H
#define PFMT_CORE_CONTAINER_HEADER_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#define PFMT_FORMAT_VERSION 1
#define PFMT_HEADER_SIZE ((size_t)32)
#define PFMT_HEADER_COPIES 7
#define PFMT_HEADERS_SIZE (PFMT_HEADER_COPIES * PFMT_HEADER_SIZE)

typedef struct {
    uint64_t version;
    uint64_t envelope_size;
} pfmt_header;

void pfmt_header_write(uint8_t copies[PFMT_HEADERS_SIZE], const pfmt_header *header);

#define PFMT_CONVERSION_CAUSE \
    "it was copied as text, which has changed its line ends or its encoding"
#define PFMT_CONVERSION_HINT "copy it again as binary; for git, put `*.pdm -text` in .gitattributes"

/* Whether a file starts as a .pdm does after it was handled as text. */
bool pfmt_header_is_converted(const uint8_t copies[PFMT_HEADERS_SIZE]);

/* Returns whether this copy is valid. */
bool pfmt_header_read_one(pfmt_header *header, const uint8_t copy[PFMT_HEADER_SIZE]);

/* Uses the first copy with a valid checksum, or else a bitwise majority vote of the copies. */
PFMT_MUST_CHECK pfmt_status pfmt_header_read(pfmt_header *header,
                                             const uint8_t copies[PFMT_HEADERS_SIZE],
                                             pfmt_error *error);

#endif
