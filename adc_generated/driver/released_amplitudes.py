"""Ground-state quantities that release 4abe1b1 stored under a digest of its source text."""

# That digest, and `Kernel.equations` of the same quantity. If a quantity comes to mean something
# else, delete its row: never update it.
RELEASED_EQUATIONS = {
    # density, RHF
    "b5a5b8b459bbf814dfdaef9eb4aebe1ebd68d466422e52f94accec4c142a1ab2": "cf73901926983c0f",
    # energy_2, RHF
    "970a15e060b08bf0586bcdd10a3d8e6d443651c7f8282ee128fc0e024cb2c162": "1bc27e10f4ed1bdd",
    # energy_3, RHF
    "b43e87683e54a42e35bd83f4c4ac3cb62394551f161bb6a816895e270fbfbec4": "6bed022eeecaef6c",
    # energy_4, RHF
    "92445eda7d50bc2617017bb768c6e691ac9c8a18de5b419cf410c1daeb869653": "651e8f6744cbb8e8",
    # ladder_t2_1, RHF
    "931ba5768c1a02a4358475f8c0cfeb8eb29256002618fc52983e764063e529b4": "4176a1349bdc5899",
    # t1_2, RHF
    "a33c0aa0986b71f7239484ca055947030bbf68ac8b09c06f8aa940c8f5a778c3": "083397855cd62a3b",
    # t1_3, RHF
    "506d4a2c71fbc6c98b1c7f1d74db48d02dbe4d214ee47eea1e4be8852819209a": "cde9f042c45dad9d",
    # t1_3_cut2, RHF
    "7109166800e49afb34818b268b4551406ec026f760fb5ec68c0a5ea709e038bc": "a6d27ad1a8a3cbb7",
    # t2_1, RHF
    "095ce29f91352aebd639284078195eea48f6d03a603cde95824a5dd72c76853e": "6f7897aee830b8a5",
    # t2_2, RHF
    "5bd0926e91338eb588127b128121d3d3b50b6da8ad315b639dd38e299c8f4222": "bd4db41065e639aa",
    # t2_3, RHF
    "45ad7e56405a55eea56113fc164cdeca6ff65249b1074a0ea486b2808215f0df": "2390a3ec2db7e24b",
    # t3_2, RHF
    "c5c681d32f708c8e372e0a1bf5a7ad3fe4d9956809cd1c30aa8a36123c36e0ca": "32521403c9ab4d88",
    # density, UHF
    "7c0bb8d9d675c2a8822cfa14d7f1936a8ad0c175d34213c2e9f58a50f9951e91": "127961de8938d390",
    # energy_2, UHF
    "ad5d2f25741198cff2cb6f11630413c5bd686048f1f376e5c3dc60ed3edaffbd": "6fdeacd5adc4fac5",
    # energy_3, UHF
    "035e2be67bc64b6d8d21465f9ae4affdd80083670a2c277f0eeff85c9c5a32ae": "9480b0b7c0823b01",
    # energy_4, UHF
    "ca1308c7a7890c28bed394eb05a6dafd125bdf273b44c46d4880c9bd43b47521": "55160a4962f8d8cb",
    # ladder_t2_1, UHF and ROHF
    "b40fbaf8c3b35764b315d0a2bdf018bed9e590880f78799f5a0a465c1f2d21d6": "bddb202077819617",
    # t1_2, UHF
    "a79035ff84599bb9e13ef98eeaaff2585d98a9bebea2a88bf86130f616b34647": "176fc06b304d30c0",
    # t1_3, UHF
    "502812fb94907a86eb3d4db009a22aaeb6f999ca20ddc95f804d4af738d17d0e": "60047707eaa8307b",
    # t1_3_cut2, UHF
    "e9e384f32055c827710bd951577a32c3c3cbe8777469c69b2ade62ec8afe5e81": "7b25a2b77341e91a",
    # t2_1, UHF and ROHF
    "4e449cc82c996de60fefa18541f3399d299299d593605db968997f769216eb31": "871a5d742cd6d7e2",
    # t2_2, UHF
    "552e9b6d64cab203800689f4347caf9576246d3123adc9a8b0d47566e171cc63": "72e61cb4833aaf6e",
    # t2_3, UHF
    "f0c4609338c8e94da4e62add715f6f9d6f7f60ec0f47008d958b1668a2f61ade": "a161f591776e5403",
    # t3_2, UHF
    "7233bd88eae5b9f4d5629fa7e9ea3920bcc81914f0b1cb5b1cdbe0975b53fc6d": "adc0e07a3d59bb58",
    # density, ROHF
    "9d03899109af2b96f9d39543efbb9c1d47d38b2c9832185f2c0cf461078de2fd": "001de4d3031614a1",
    # energy_2, ROHF
    "aa5968a457315cc08d349cabd999e45420ea9a5a08bf60dc4a7dbeec2131f60e": "a5e7b5b172e5249a",
    # energy_3, ROHF
    "6de5c006a31feb12992cca5ddf5cb04ef743e0733b4ff1ec666db65cbc626cfe": "6b9fdb2f54c0a1c3",
    # t1_1, ROHF
    "2d16645a533abed283329ea93de2c41010dda72d170efb4127a40babd195acf1": "0d7d8d8bdffda37d",
    # t1_2, ROHF
    "425f85d14dafd4732b897dab7850b581623b2d73ce878c65114bcfceb3157af9": "713027872b1e0c10",
    # t1_3_cut2, ROHF
    "125991b50b77d5e4b85bd4582ecbcd80d9e2716658dc88d504a5da955c847239": "32445921584b1647",
    # t2_2, ROHF
    "c535967945ca739152b8b068c20ea8f6ff47fbd4e6c93569bb6bc4921bb6e389": "d7b816f7dc1132af",
}
