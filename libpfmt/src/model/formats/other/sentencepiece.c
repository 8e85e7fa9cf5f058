/* The tokenizers of SentencePiece, which are protocol buffers without a signature. */
#include "model/formats/syntax/wire.h"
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
static bool is_piece(pfmt_wire *wire, pfmt_extent piece)
{
    pfmt_field field;
    bool is_valid =
        pfmt_wire_next(&field, wire, &piece) && field.number == PIECE_TEXT && field.has_length;
    while (is_valid && pfmt_wire_next(&field, wire, &piece))
        is_valid = field.number > PIECE_TEXT && field.number <= PIECE_TYPE && !field.has_length;
    return is_valid;
}

/* The whole file must be a list of pieces, followed by the tokenizer's settings. */
static pfmt_status detect(bool *is_model, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_wire wire = {{file->input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    size_t piece_count = 0;
    bool is_valid = file->input->size <= MAX_SIZE;
    for (pfmt_field field; is_valid && pfmt_wire_next(&field, &wire, &rest);) {
        is_valid =
            field.has_length && field.number <= MODEL_LAST_SETTINGS &&
            (field.number == MODEL_PIECES ? is_piece(&wire, field.content) : piece_count > 0);
        piece_count += field.number == MODEL_PIECES;
    }
    *is_model = is_valid && wire.status == PFMT_OK && piece_count > 1;
    return pfmt_wire_trouble(&wire);
}

const pfmt_format pfmt_format_sentencepiece = {
    .name = "media",
    .content = PFMT_HOLDS_NO_WEIGHTS,
    .detect = detect,
};
