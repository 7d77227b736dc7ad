"""Words that a text field leaves out: a language's commonest articles, prepositions, conjunctions and copulas.

The lists are short on purpose. BM25 already gives a common word little weight, and a word that is left out can never
be found. The English one is Lucene's; the others were compiled by a language model. A change needs a new `VERSION`.
"""
# ruff: noqa: RUF001

STOP_WORDS = {
    "arabic": "أن أو إلى إن التي الذي ثم ذلك على عن في قد كان ما مع من هذا هذه هو هي و",
    "catalan": "a al als amb d de del dels el els en es i l la les o per que s un una és",
    "czech": "a ale do i je jsou k ke na nebo o od po pro s se to u v ve z za ze že",
    "danish": "af at de den der det eller en er et for fra har i med og om på som til var",
    "dutch": "aan als bij dat de die dit een en er het in is met naar of om op te van voor was zijn",
    "english": "a an and are as at be but by for if in into is it no not of on or such that the their then there "
    "these they this to was will with",
    "finnish": "että ja joka kuin kun mutta oli on ovat se sekä tai tämä",
    "french": "à au aux avec c ce ces cette d dans de des du en est et l la le les ou par pour qu que qui s se sont "
    "sur un une",
    "german": "als am an auf aus bei das dass dem den der des die ein eine einem einen einer eines es für im in ist "
    "mit oder sich sind und vom von zu zum zur",
    "greek": "από για είναι η και με να ο οι που σε στα στη στην στο τα τη την της το τον του των",
    "hindi": "एक और का कि की के को था थी थे ने पर भी में यह या वह से है हैं",
    "hungarian": "a az de egy ez hogy is meg mint vagy van volt és",
    "indonesian": "adalah atau dalam dan dari dengan di ini itu ke oleh pada untuk yang",
    "italian": "a ai al all alla che con d da dal dalla dei del dell della delle di e ed gli i il in l la le lo nel "
    "nell nella o per si sono su un una uno è",
    "norwegian": "at av de den det eller en er et for fra har i med og om på som til var å",
    "polish": "a ale do i jest lub na o od oraz po się są to w we z za ze że",
    "portuguese": "a ao aos as com da das de do dos e em na nas no nos o os ou para por que se um uma à é",
    "romanian": "a al ale care cu că de din este la o pe pentru sau se sunt să un în şi și",
    "russian": "а в во для же за и из или к как на но о об от по с со у что это",
    "spanish": "a al con de del el en es la las lo los o para por que se son un una y",
    "swedish": "att av de den det eller en ett från för har i med och om på som till var är",
    "turkish": "ama bir bu da de gibi ile için ki mi ve veya şu",
}
