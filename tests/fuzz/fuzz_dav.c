/* WebDAV's XML and If header. What is stored of an element must read back as itself. */
#include "frontend/dav/xml.h"
#include "frontend/guard/if_header.h"
#include "tests/fuzz/fuzz.h"

static void check_stands_alone(const struct element *element)
{
    struct error error;
    struct document *again = xml_parse(element->text, element->length, &error);

    require(again || element->length > XML_MOST_BYTES);
    if (again) {
        const struct element *root = xml_root(again);

        require(strcmp(root->name, element->name) == 0 && strcmp(root->space, element->space) == 0);
        require(root->length == element->length &&
                !memcmp(root->text, element->text, root->length));
    }
    xml_free(again);
    for (const struct element *child = element->child; child; child = child->next)
        check_stands_alone(child);
}

static bool always_holds(void *context, const struct if_term *term)
{
    (void)context;
    require(*term->text);
    return !term->negated;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = input_text(data, size);
    struct if_header header;
    struct error error;
    struct document *document = xml_parse((const char *)data, size, &error);

    if (document)
        check_stands_alone(xml_root(document));
    xml_free(document);
    if (if_header_parse(text, &header, &error) == 0)
        require(header.count && header.terms[header.count - 1].ends_list &&
                if_header_holds(&header, always_holds, NULL));
    if_header_free(&header);
    free(text);
    return 0;
}
