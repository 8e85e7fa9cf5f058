#include "core/container/header.h"

#include "core/base/cursor.h"

#include <inttypes.h>
#include <xxhash.h>

#define CHECKED_SIZE 24

/* As in PNG, a transfer that drops high bits or converts line ends changes these bytes. */
static const uint8_t magic[8] = {0x89, 'P', 'D', 'M', '\r', '\n', 0x1a, '\n'};

void pfmt_header_write(uint8_t copies[PFMT_HEADERS_SIZE], const pfmt_header *header)
{
    memcpy(copies, magic, sizeof magic);
    pfmt_store_le(copies + 8, 8, header->version);
    pfmt_store_le(copies + 16, 8, header->envelope_size);
    pfmt_store_le(copies + CHECKED_SIZE, 8, XXH3_64bits(copies, CHECKED_SIZE));
    for (size_t copy = 1; copy < PFMT_HEADER_COPIES; copy++)
        memcpy(copies + copy * PFMT_HEADER_SIZE, copies, PFMT_HEADER_SIZE);
}

bool pfmt_header_read_one(pfmt_header *header, const uint8_t copy[PFMT_HEADER_SIZE])
{
    pfmt_cursor cursor = {{copy, PFMT_HEADER_SIZE}, false};
    const pfmt_bytes start = pfmt_cursor_take(&cursor, sizeof magic);
    header->version = pfmt_cursor_integer(&cursor, 8);
    header->envelope_size = pfmt_cursor_integer(&cursor, 8);
    return memcmp(start.data, magic, sizeof magic) == 0 &&
           pfmt_cursor_integer(&cursor, 8) == XXH3_64bits(copy, CHECKED_SIZE);
}

static void majority_vote(uint8_t majority[PFMT_HEADER_SIZE], const uint8_t *copies)
{
    memset(majority, 0, PFMT_HEADER_SIZE);
    for (size_t bit = 0; bit < 8 * PFMT_HEADER_SIZE; bit++) {
        int ones = 0;
        for (size_t copy = 0; copy < PFMT_HEADER_COPIES; copy++)
            ones += copies[copy * PFMT_HEADER_SIZE + bit / 8] >> bit % 8 & 1;
        majority[bit / 8] |= (uint8_t)((2 * ones > PFMT_HEADER_COPIES) << bit % 8);
    }
}

static bool has_magic(const uint8_t copies[PFMT_HEADERS_SIZE])
{
    for (size_t copy = 0; copy < PFMT_HEADER_COPIES; copy++)
        if (memcmp(copies + copy * PFMT_HEADER_SIZE, magic, sizeof magic) == 0)
            return true;
    return false;
}

bool pfmt_header_is_converted(const uint8_t copies[PFMT_HEADERS_SIZE])
{
    static const char *const starts[] = {
        "\x89PDM\r\n\x1a\r\n",   /* to CRLF */
        "\x89PDM\r\r\n\x1a\r\n", /* to CRLF, blindly */
        "\x89PDM\n\x1a\n",       /* to LF */
        "\x89PDM\n\n\x1a\n",     /* each CR to LF */
        "\x89PDM\r\x1a\r",       /* to CR */
        "\x89PDM\r\r\x1a\r",     /* each LF to CR */
        "\x09PDM\r\n\x1a\n",     /* to 7 bits */
        "?PDM\r\n\x1a",          /* to ASCII */
        "\xc2\x89PDM",           /* from Latin-1 to UTF-8 */
        "\xe2\x80\xb0PDM",       /* from Windows-1252 to UTF-8 */
        "\xef\xbf\xbdPDM",       /* as if it were UTF-8 */
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(starts); index++) {
        const size_t length = strlen(starts[index]);
        /* A conversion changes every copy, and a stray flip does not. */
        if (memcmp(copies, starts[index], length) == 0 &&
            memmem(copies + length, PFMT_HEADERS_SIZE - length, starts[index], length))
            return true;
    }
    return false;
}

pfmt_status pfmt_header_read(pfmt_header *header, const uint8_t copies[PFMT_HEADERS_SIZE],
                             pfmt_error *error)
{
    uint8_t majority[PFMT_HEADER_SIZE];
    majority_vote(majority, copies);
    bool found = false;
    for (size_t copy = 0; !found && copy < PFMT_HEADER_COPIES; copy++)
        found = pfmt_header_read_one(header, copies + copy * PFMT_HEADER_SIZE);
    if (!found && !pfmt_header_read_one(header, majority)) {
        if (pfmt_header_is_converted(copies))
            return pfmt_fail_hint(error, PFMT_ERR_UNREPAIRABLE, PFMT_CONVERSION_HINT,
                                  PFMT_CONVERSION_CAUSE);
        if (has_magic(copies) || memcmp(majority, magic, sizeof magic) == 0)
            return pfmt_fail(error, PFMT_ERR_UNREPAIRABLE, "the header is damaged beyond repair");
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                              "`pfmt pack` and `pfmt harden` make one from a checkpoint",
                              "this is not a .pdm file");
    }
    if (header->version != PFMT_FORMAT_VERSION)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "the file has format %" PRIu64 ", and this version reads format %d",
                         header->version, PFMT_FORMAT_VERSION);
    return PFMT_OK;
}
