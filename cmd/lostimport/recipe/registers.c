/* The columns of national address registers, in small letters and with only letters and digits. */
#include "guess.h"

static const struct national_register REGISTERS[] = {
    {"AT",
     {[CIVIC_RD] = "strassenname",
      [CIVIC_HNO] = "hausnrzahl1|hnradrzusammen",
      [CIVIC_HNS] = "hausnrbuchstabe1",
      [CIVIC_A3] = "gemeindename",
      [CIVIC_A4] = "ortsname",
      [CIVIC_PC] = "plz"}},
    /* BeSt, UrbIS and CRAB */
    {"BE",
     {[CIVIC_RD] = "streetname@(fr|nl)|pwname@(fr|du)|straatnm",
      [CIVIC_HNO] = "housenumber|adrn|huisnr",
      [CIVIC_UNIT] = "boxnumber|busnr",
      [CIVIC_A3] = "municipalityname@(fr|nl)|muname@(fr|du)|gemeente",
      [CIVIC_PC] = "postcode|pznc",
      [FIELD_LONGITUDE] = "epsg4326lon",
      [FIELD_LATITUDE] = "epsg4326lat"}},
    {"CH",
     {[CIVIC_RD] = "stnlabel",
      [CIVIC_HNO] = "adrnumber",
      [CIVIC_A1] = "comcanton",
      [CIVIC_A3] = "comname",
      [FIELD_LONGITUDE] = "adreasting",
      [FIELD_LATITUDE] = "adrnorthing"}},
    {"DK",
     {[CIVIC_RD] = "vejnavn",
      [CIVIC_HNO] = "husnr",
      [CIVIC_A4] = "supplerendebynavn",
      [CIVIC_PCN] = "postnrnavn",
      [CIVIC_PC] = "postnr",
      [FIELD_LONGITUDE] = "wgs84long|wgs84koordinatl*ngde",
      [FIELD_LATITUDE] = "wgs84lat|wgs84koordinatbredde"}},
    {"FR",
     {[CIVIC_RD] = "nomvoie|voienom",
      [CIVIC_HNO] = "numero",
      [CIVIC_HNS] = "rep|suffixe",
      [CIVIC_A3] = "nomcommune|communenom",
      [CIVIC_PC] = "codepostal"}},
    {"NL",
     {[CIVIC_RD] = "openbareruimte?(naam)|straatnaam",
      [CIVIC_HNO] = "huisnummer",
      [CIVIC_HNS] = "huisletter",
      [CIVIC_UNIT] = "?(huisnummer)toevoeging",
      [CIVIC_A3] = "woonplaats?(naam)",
      [CIVIC_PC] = "postcode"}},
    {"NO",
     {[CIVIC_RD] = "adressenavn",
      [CIVIC_HNO] = "nummer",
      [CIVIC_HNS] = "bokstav",
      [CIVIC_A3] = "kommunenavn",
      [CIVIC_PCN] = "poststed",
      [CIVIC_PC] = "postnummer",
      [FIELD_LONGITUDE] = "?(o)st",
      [FIELD_LATITUDE] = "nord"}},
    {"PL",
     {[CIVIC_RD] = "ulcnazwa|ulica",
      [CIVIC_HNO] = "padnumerporzadkowy|numerporzadkowy",
      [CIVIC_A1] = "wojnazwa",
      [CIVIC_A3] = "mjsnazwa|miejscowosc",
      [CIVIC_PC] = "padkodpocztowy|kodpocztowy"}},
};

/* It has the street and the number, and more columns than any other register. */
const struct national_register *register_find(const struct profile *profiles, size_t count)
{
    const struct national_register *best = NULL;
    size_t most = 2;
    for (const struct national_register *known = REGISTERS;
         known < REGISTERS + ARRAY_LEN(REGISTERS); known++) {
        size_t found = 0;
        bool has_street = false, has_number = false;
        for (size_t i = 0; i < count; i++) {
            struct guess guess = guess_by_register(&profiles[i], known);
            found += guess.weight > 0;
            has_street |= guess.weight > 0 && guess.field == CIVIC_RD;
            has_number |= guess.weight > 0 && guess.field == CIVIC_HNO;
        }
        if (has_street && has_number && found > most)
            best = known, most = found;
    }
    return best;
}
