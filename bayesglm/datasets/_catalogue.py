"""Each data set's title, columns and source."""

_LEONARD_HSU = "Leonard and Hsu (1994), The Bayesian Analysis of Categorical Data"
_GILL = "Gill (2007), On Bayesian Inference for Partially Observed Data"

CATALOGUE = {
    "apprentices": (
        "Apprentices by assessment and by grade in a test",
        "assessment; test; count",
        _LEONARD_HSU,
    ),
    "articles": (
        "Articles by doctoral students in biochemistry",
        "art (articles in the last three years); fem (sex); mar (marital status); kid5 (children "
        "under six); phd (the department's prestige); ment (the mentor's articles)",
        "Long (1990); bioChemists in R's pscl",
    ),
    "attitudes": (
        "Political attitude in two German surveys, by five factors",
        "A, B, C, D, E (the factors); count",
        f"Wermuth and Cox (1998), by way of {_GILL}, Appendix E",
    ),
    "berkeley": (
        "Graduate admissions at Berkeley",
        "admit; gender; dept; count",
        "Bickel, Hammel and O'Connell (1975); R's UCBAdmissions",
    ),
    "bimodal": (
        "A simulated table whose posterior traps local moves",
        "A, B, C, D (the factors); count",
        f"{_GILL}, Appendix F",
    ),
    "birthweight": (
        "Risk factors for low birth weight",
        "low (1 if under 2.5 kg); age (the mother's, in years); lwt (her weight in pounds); race; "
        "smoke; ptd (earlier premature labour); ht (hypertension); ui (uterine irritability); "
        "ftv (visits to a physician in the first trimester)",
        "Hosmer and Lemeshow (1989); birthwt in R's MASS, recoded",
    ),
    "cattle": (
        "New cases of pleuropneumonia in 15 herds",
        "herd; incidence (new cases); size (animals at risk); period",
        "Lesnoff et al. (2004); cbpp in R's lme4",
    ),
    "claimants": (
        "Published figures of Income Support claimants in 2000, rounded at random to base 5",
        "sex; age, where 'under 60' groups five levels; family; ward (Barningham and Ovington); "
        "district (Teesdale)",
        f"{_GILL}, Table 5.6",
    ),
    "crime": (
        "Crime rates in 47 US states in 1960, in rescaled units",
        "M (young men); So (a southern state); Ed (schooling); Po1, Po2 (spending on police in "
        "1960 and 1959); LF (labour force); M.F (men per 1,000 women); Pop (population); "
        "NW (non-white people); U1, U2 (unemployment of urban men aged 14-24 and 35-39); "
        "GDP (per head); Ineq (income inequality); Prob (probability of imprisonment); "
        "Time (served in prison); y (the crime rate)",
        "Ehrlich (1973) and Vandaele (1978); UScrime in R's MASS",
    ),
    "death_penalty": (
        "Death sentences by the race of defendant and victim",
        "defendant; victim; death; count",
        _LEONARD_HSU,
    ),
    "doctors": (
        "Coronary deaths among British doctors",
        "age (the first year of a ten-year group); smoke; deaths; py (person-years)",
        "Doll and Hill (1966)",
    ),
    "drug_users": (
        "Injecting drug users in Scotland in 2006, on four lists",
        "S1, S2, S3, S4 (the lists); Region; Gender; Age; count (blank if unseen); "
        "censored (the count is an upper bound)",
        "King et al. (2013) and Overstall et al. (2014); ScotPWID in R's conting",
    ),
    "dyestuff": (
        "Yield of dyestuff by batch",
        "Batch; Yield",
        "Davies and Goldsmith (1972); Dyestuff in R's lme4",
    ),
    "heads": (
        "Head sizes of pairs of brothers",
        "l1, b1 (the first son's length and breadth); l2, b2 (the second son's)",
        "Frets (1921); frets in R's boot",
    ),
    "heart": (
        "Six risk factors for heart disease in 1,841 men",
        "A, B, C, D, E, F (the factors); count",
        "Edwards and Havránek (1985); heart in R's conting",
    ),
    "housing": (
        "Satisfaction with housing among 1,681 tenants in Copenhagen",
        "Sat (satisfaction: Low, Medium or High); Infl (perceived influence on the management); "
        "Type (of housing); Cont (contact with other residents); Freq (the number of tenants)",
        "Madsen (1976); housing in R's MASS",
    ),
    "hypertension": (
        "Alcohol, obesity and hypertension",
        "alc (drinks a day); obe; hyp; count",
        "Knuiman and Speed (1988); AOH in R's conting",
    ),
    "iris": (
        "Three species of iris",
        "sepal_length, sepal_width, petal_length, petal_width (in cm); species",
        "Anderson (1935) and Fisher (1936); R's datasets",
    ),
    "lung": (
        "Survival of patients with advanced lung cancer",
        "inst (institution); time (days); status (1 if censored, 2 if dead); age; sex (1 male, 2 "
        "female); ph.ecog (the physician's ECOG score, 0 is best); ph.karno, pat.karno (Karnofsky "
        "scores by the physician and the patient, 100 is best); meal.cal (calories at meals); "
        "wt.loss (pounds lost in six months)",
        "Loprinzi et al. (1994); lung in R's survival",
    ),
    "marks": (
        "Students' marks in five mathematics examinations",
        "mechanics; vectors; algebra; analysis; statistics",
        "Mardia, Kent and Bibby (1979); marks in R's ggm",
    ),
    "nhanes": (
        "A health survey with missing values",
        "age (group); bmi; hyp (hypertension); chl (cholesterol)",
        "Schafer (1997); nhanes in R's mice",
    ),
    "plebiscite": (
        "A survey before Slovenia's plebiscite of 1990, with a blank for don't know",
        "Y1 (independence); Y2 (attendance); Y3 (secession); count",
        f"Rubin, Stern and Vehovar (1995), by way of {_GILL}, Table 4.1",
    ),
    "schools": (
        "Grades in 40 schools, with five misprinted sizes mended",
        "school; grade; count",
        _LEONARD_HSU,
    ),
    "sleep": (
        "Reaction time by days without sleep",
        "Reaction (in ms); Days; Subject",
        "Belenky et al. (2003); sleepstudy in R's lme4",
    ),
    "spina_bifida": (
        "Cases of spina bifida on three lists",
        "S1, S2, S3 (the lists); eth (ethnicity); count (blank if unseen)",
        "Hook, Albright and Cross (1980); spina in R's conting",
    ),
    "warpbreaks": (
        "Breaks in yarn during weaving",
        "breaks; wool; tension",
        "Tippett (1950); R's datasets",
    ),
}
