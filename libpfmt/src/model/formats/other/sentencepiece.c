/* The tokenizers of SentencePiece, which are protocol buffers without a signature. */
#include "core/base/stream.h"
#include "model/formats/syntax/protobuf.h"
#include "model/formats/table.h"

/* The largest vocabularies take about 20 MiB. */
#define MAX_SIZE (256 * PFMT_MIB)

/* Field numbers from sentencepiece_model.proto. */
enum {
    MODEL_PIECES = 1,
    MODEL_LAST_SETTINGS = 5,
    PIECE_TEXT = 1,
    PIECE_TYPE = 3,
};

/* A piece has its text, and then may have a score and a type. */
static bool is_piece(pfmt_bytes bytes)
{
    pfmt_cursor cursor = {bytes, false};
    bool is_valid = bytes.size > 0;
    for (bool is_first = true; is_valid && cursor.rest.size > 0; is_first = false) {
        const pfmt_wire_field field = pfmt_protobuf_read_field_header(&cursor);
        pfmt_cursor_take(&cursor, field.size);
        is_valid = field.is_valid && !cursor.overrun && field.number <= PIECE_TYPE &&
                   (field.number == PIECE_TEXT) == is_first && field.has_length == is_first;
    }
    return is_valid;
}

/* The whole file must be a list of pieces, followed by the tokenizer's settings. */
static pfmt_status detect(bool *is_model, const pfmt_input *input, const pfmt_text_summary *text,
                          pfmt_error *error)
{
    (void)text;
    pfmt_stream stream = {input};
    size_t piece_count = 0;
    *is_model = false;
    for (uint64_t offset = 0; offset < input->size && input->size <= MAX_SIZE;) {
        pfmt_cursor cursor;
        PFMT_TRY(pfmt_stream_view(&cursor, &stream, offset, error));
        const pfmt_wire_field field = pfmt_protobuf_read_field_header(&cursor);
        offset = pfmt_stream_offset(&stream, &cursor);
        if (!field.is_valid || !field.has_length || cursor.overrun ||
            field.number > MODEL_LAST_SETTINGS || field.size > input->size - offset)
            return PFMT_OK;
        if (field.number == MODEL_PIECES ? !is_piece(pfmt_cursor_take(&cursor, field.size))
                                         : piece_count == 0)
            return PFMT_OK;
        piece_count += field.number == MODEL_PIECES;
        offset += field.size;
    }
    *is_model = piece_count > 1;
    return PFMT_OK;
}

const pfmt_format pfmt_format_sentencepiece = {
    .name = "media",
    .content = PFMT_HOLDS_NO_WEIGHTS,
    .detect = detect,
};
