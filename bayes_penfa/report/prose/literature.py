"""The works that methods paragraphs cite."""

_REFERENCES = {
    "Fan & Li, 2001": (
        "Fan, J., & Li, R. (2001). Variable selection via nonconcave penalized likelihood and "
        "its oracle properties. Journal of the American Statistical Association, 96(456), "
        "1348–1360."
    ),
    "Garnier-Villarreal & Jorgensen, 2020": (
        "Garnier-Villarreal, M., & Jorgensen, T. D. (2020). Adapting fit indices for Bayesian "
        "structural equation modeling: Comparison to maximum likelihood. Psychological methods, "
        "25(1), 46–70."
    ),
    "Geminiani et al., 2021": (
        "Geminiani, E., Marra, G., & Moustaki, I. (2021). Single- and multiple-group penalized "
        "factor analysis: A trust-region algorithm approach with integrated automatic multiple "
        "tuning parameter selection. Psychometrika, 86(1), 65–95."
    ),
    "George & McCulloch, 1993": (
        "George, E. I., & McCulloch, R. E. (1993). Variable selection via Gibbs sampling. Journal "
        "of the American Statistical Association, 88(423), 881–889."
    ),
    "Asparouhov & Muthén, 2014": (
        "Asparouhov, T., & Muthén, B. (2014). Multiple-group factor analysis alignment. "
        "Structural Equation Modeling, 21(4), 495–508."
    ),
    "Barnard & Rubin, 1999": (
        "Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom with multiple "
        "imputation. Biometrika, 86(4), 948–955."
    ),
    "Rubin, 1987": "Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.",
    "Browne, 1984": (
        "Browne, M. W. (1984). Asymptotically distribution-free methods for the analysis of "
        "covariance structures. British Journal of Mathematical and Statistical Psychology, 37(1), "
        "62–83."
    ),
    "Bauer, 2017": (
        "Bauer, D. J. (2017). A more general model for testing measurement invariance and "
        "differential item functioning. Psychological Methods, 22(3), 507-526."
    ),
    "Katsikatsou et al., 2012": (
        "Katsikatsou, M., Moustaki, I., Yang-Wallentin, F., & Jöreskog, K. G. (2012). Pairwise "
        "likelihood estimation for factor analysis models with ordinal data. Computational "
        "Statistics & Data Analysis, 56(12), 4243-4258."
    ),
    "Uanhoro, 2023": (
        "Uanhoro, J. O. (2023). Modeling misspecification as a parameter in Bayesian structural "
        "equation models. Educational and Psychological Measurement, 84(2), 245–270."
    ),
    "Muthén, 1984": (
        "Muthén, B. (1984). A general structural equation model with dichotomous, ordered "
        "categorical, and continuous latent variable indicators. Psychometrika, 49(1), 115–132."
    ),
    "Nye & Drasgow, 2011": (
        "Nye, C. D., & Drasgow, F. (2011). Effect size indices for analyses of measurement "
        "equivalence: Understanding the practical importance of differences between groups. "
        "Journal of Applied Psychology, 96(5), 966–980."
    ),
    "Vehtari et al., 2021": (
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B., & Bürkner, P.-C. (2021). "
        "Rank-normalization, folding, and localization: An improved R-hat for assessing "
        "convergence of MCMC. Bayesian Analysis, 16(2), 667–718."
    ),
    "Vehtari et al., 2024": (
        "Vehtari, A., Simpson, D., Gelman, A., Yao, Y., & Gabry, J. (2024). Pareto smoothed "
        "importance sampling. Journal of Machine Learning Research, 25(72), 1–58."
    ),
    "Huang et al., 2017": (
        "Huang, P., Chen, H., & Weng, L. (2017). A penalized likelihood method for structural "
        "equation modeling. Psychometrika, 82(2), 329–354."
    ),
    "Marra & Wood, 2012": (
        "Marra, G., & Wood, S. N. (2012). Coverage properties of confidence intervals for "
        "generalized additive model components. Scandinavian Journal of Statistics, 39(1), 53–74."
    ),
    "Sterzinger et al., 2026": (
        "Sterzinger, P., Kosmidis, I., & Moustaki, I. (2026). Maximum softly penalized "
        "likelihood in factor analysis. Psychometrika."
    ),
    "Tibshirani, 1996": (
        "Tibshirani, R. (1996). Regression shrinkage and selection via the lasso. Journal of the "
        "Royal Statistical Society: Series B, 58(1), 267–288."
    ),
    "Wu & Estabrook, 2016": (
        "Wu, H., & Estabrook, R. (2016). Identification of confirmatory factor analysis models of "
        "different levels of invariance for ordered categorical outcomes. Psychometrika, 81(4), "
        "1014–1045."
    ),
    "Zhang, 2010": (
        "Zhang, C. (2010). Nearly unbiased variable selection under minimax concave penalty. The "
        "Annals of Statistics, 38(2), 894–942."
    ),
    "Zou, 2006": (
        "Zou, H. (2006). The adaptive lasso and its oracle properties. Journal of the American "
        "Statistical Association, 101(476), 1418–1429."
    ),
}


def references(paragraph: str) -> list[str]:
    """The works that a paragraph cites."""
    return sorted(entry for citation, entry in _REFERENCES.items() if citation in paragraph)
